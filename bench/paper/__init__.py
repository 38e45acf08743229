"""The experiments of Fong and Holmes (2021), run by `python -m bench.paper`."""

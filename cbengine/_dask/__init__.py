"""Work on a Dask cluster, and Dask collections as rows. Imported only when asked for."""

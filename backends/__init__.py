"""What differs between array runtimes. The engine finds these by entry point."""

"""The command's options. So that ``--help`` is instant, nothing here imports numpy or astropy with itself."""

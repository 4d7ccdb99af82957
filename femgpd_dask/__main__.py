"""`python -m femgpd_dask` is the `femgpd` command."""

from femgpd_dask.cli import main

if __name__ == "__main__":
    main()

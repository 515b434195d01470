"""Makes `python -m geo_mpc` the same as `geo-mpc`."""

from geo_mpc._cli.main import main

if __name__ == "__main__":
    main()

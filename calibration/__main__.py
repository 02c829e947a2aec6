from calibration._cli.command import main

if __name__ == "__main__":  # Dask workers import this module too.
    main()

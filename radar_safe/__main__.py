from radar_safe.cli.main import main

if __name__ == "__main__":
    main()

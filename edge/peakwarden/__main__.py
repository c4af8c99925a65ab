from peakwarden.cli.app import main

main()

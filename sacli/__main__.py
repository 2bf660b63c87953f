from sacli.cli.app import main

main()

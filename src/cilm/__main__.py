from cilm.cli.main import main

main()

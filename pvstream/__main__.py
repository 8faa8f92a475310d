from pvstream.cli import main

main()

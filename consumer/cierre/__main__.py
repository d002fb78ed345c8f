from cierre.cli import main

main()

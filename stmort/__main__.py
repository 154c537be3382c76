from stmort.cli import main

main()

from jaxnf.cli import main

main()

from jaxheston._cli.command import main

main()

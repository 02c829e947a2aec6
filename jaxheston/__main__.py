from jaxheston._command import main

main()

from dpchisq._cli import main

main()

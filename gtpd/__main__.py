from gtpd.cli.gtpd import main

main()

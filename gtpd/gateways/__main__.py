from gtpd.actors import run
from gtpd.gateways.actor import main

run(main)

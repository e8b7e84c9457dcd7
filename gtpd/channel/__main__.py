from gtpd.actors import run
from gtpd.channel.worker import main

run(main)

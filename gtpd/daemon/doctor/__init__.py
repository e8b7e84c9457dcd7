"""`gtpd doctor`: is this host fit to run a configuration, and can it hear and reach the exchange?"""

"""What is noise, on the observed signal and on the reference?"""

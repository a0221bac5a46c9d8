"""What is noise?"""

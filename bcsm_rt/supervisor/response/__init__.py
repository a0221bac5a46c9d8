"""What is the path?"""

"""Where is the path?"""

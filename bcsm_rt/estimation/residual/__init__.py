"""What does the residual of a take hold: noise, a talker, hum, distortion, or more of the path?"""

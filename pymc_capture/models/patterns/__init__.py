"""What histories and lists share: each individual has a pattern of 0s and 1s.

The models are those of Forcina and Bartolucci (2021).
"""

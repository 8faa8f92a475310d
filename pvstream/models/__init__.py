"""What should this array make?"""

"""Can this reading be trusted?"""

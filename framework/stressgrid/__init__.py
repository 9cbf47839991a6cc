"""stressgrid"""

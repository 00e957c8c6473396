from hypothesis import settings

settings.register_profile("hessfix", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("hessfix")

"""segstream on real meters and ambient sensors, beside two peers that know the day and the week.

Few such recordings have labels, so `changes` puts known changes into them. `methods` runs each
detector on those and on the untouched recordings, and `scoring` judges what it reports. `cost`
measures the CPU time and the bytes that the baseline adds.
"""

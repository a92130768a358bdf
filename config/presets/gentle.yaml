# Attention that seldom strains a whisker past the guard's limit, and explores half as fast.
behavior:
  whisking:
    compliant: true
    yield_strain: 1500
  attention:
    flinch_strain: 3500

def doubts_from_trial(options, patches, noise):
    return []

def learn(env_id, steps, seed):
    return lambda observation: 0

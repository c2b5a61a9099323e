/**
 * Each fault strikes once in a round, at a request drawn by the seed. `at` says whose: the window store's, or Kafka's.
 * `strike` gets the scene, in which `victim` is one of the invocations that are running, and returns the proxy's
 * verdict. `weight` and `timeoutMs` are as for the faults of a job without windows.
 */
export const WINDOW_FAULTS = {
  "store's reply lost": { weight: 6, at: "store", strike: () => "cut-reply" },
  "store's request lost": { weight: 2, at: "store", strike: () => "cut-request" },
  // The handler gives up on it. It reaches the store in the midst of a later round.
  "store's request arrives late": { weight: 4, at: "store", strike: ({ later }) => ({ until: later() }) },
  "store never answers": { weight: 1, at: "store", timeoutMs: 1500, strike: () => "silence-reply" },

  "store restarted": {
    weight: 2,
    at: "store",
    strike({ random, restartStore }) {
      restartStore(random.between(0, 5));
      return random.pick([undefined, "cut-reply"]);
    },
  },

  "Kafka's acknowledgement lost": { weight: 2, at: "kafka", strike: () => "cut-reply" },
  "source offsets not committed": { weight: 3, at: "store", strike: ({ victim }) => victim.forget() },
  "killed while counting": { weight: 2, at: "store", strike: ({ victim }) => victim.kill() },
  "killed while publishing": { weight: 2, at: "kafka", strike: ({ victim }) => victim.kill() },
  // Its batch goes to a successor, and it wakes with time left.
  "frozen while counting": { weight: 3, at: "store", strike: ({ victim, later }) => victim.freezeUntil(later()) },
  "frozen while publishing": { weight: 3, at: "kafka", strike: ({ victim, later }) => victim.freezeUntil(later()) },
};

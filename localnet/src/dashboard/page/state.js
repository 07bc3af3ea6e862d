// The shapes of what the server sends. This file holds only types, so the browser never loads it.

/**
 * @typedef {object} State The answer to `GET /state`.
 * @property {Cluster} cluster
 * @property {Side[]} sides Two during a partition, and none if no node answers.
 * @property {string | null} witness The honest node whose slots these are.
 * @property {Slot[]} slots Oldest first.
 * @property {Record<string, [number, number]>} commit_times The seconds that each node's blocks took, and their count.
 * @property {Record<string, Progress>} receipts By the id of the sending.
 */

/**
 * @typedef {object} Cluster
 * @property {string} chain_id
 * @property {Member[]} nodes
 * @property {string[]} partition
 * @property {{byzantine: Record<string, string>, slow?: Record<string, string>, clocks?: Record<string, string>}} faults
 */

/**
 * @typedef {object} Member
 * @property {string} name
 * @property {"ready" | "syncing" | "waiting" | "silent" | "down"} state
 * @property {string} role
 * @property {Status | null} status
 */

/**
 * @typedef {object} Status
 * @property {number} slot
 * @property {number} log_size
 * @property {number} epoch
 * @property {string | null} not_signing
 * @property {{code: string, message: string} | null} problem
 * @property {{validator: string, message: string, returns_after_ms: number}[]} deferrals
 */

/**
 * @typedef {object} Side
 * @property {string[]} nodes
 * @property {number} stake Of those that are running.
 * @property {number} total_stake
 * @property {number} quorum
 * @property {boolean} has_quorum
 */

/**
 * @typedef {object} Slot
 * @property {number} slot
 * @property {string[]} ranking
 * @property {{validator: string, block: string | null}[]} entries The prefix that was decided.
 * @property {Record<string, string>} lanes
 * @property {string | null} demoted
 * @property {string[]} deferred
 * @property {string} path
 */

/** @typedef {{index: number, slot: number, proposer: string | null}} Place */

/**
 * @typedef {object} Progress
 * @property {Place | null} entry
 * @property {boolean} is_copy
 * @property {string[]} waiting
 * @property {Record<string, string>} refused
 * @property {string[]} unconfirmed
 */

export {};

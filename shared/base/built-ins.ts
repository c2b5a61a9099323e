// An `import` of one of Node's modules reads all its exports, and these two have lazy exports that then load worker
// threads, readline and more. That was a fifth of the ingest function's load time, so its code takes them from here.

export const fs = process.getBuiltinModule("node:fs");
export const util = process.getBuiltinModule("node:util");

/** The first byte of each call. */
export const CALLS = { get: 1, range: 2, put: 3, putUnlisted: 4, due: 5, expire: 6 } as const;

/** An item's field starts with three doubles, its version, expiry and due time, and then its due shard as a text. */
export const FIELD_HEADER_BYTES = 24;

/**
 * Runs any number of a window store's calls atomically, and gives a reply for each. They are packed in one argument,
 * because the client and the server each take longer over an argument than over a call. Numbers are little-endian
 * doubles, and a text or a field is its length in four bytes and then its bytes. Each call starts with its byte, the
 * prefix of its bucket and a key. The layout is part of the stored format:
 *
 *     <prefix>i:<key>    a hash of the key's items by sort: a header, and then the value
 *     <prefix>s:<key>    the sorts that are not `unlisted`, as a sorted set in text order
 *     <prefix>d:<shard>  the keys that are due, by their time
 *     <prefix>x          a key and some of its sorts, as texts, by when those items expire
 *
 * Nothing has a time to live, so a server whose policy is `volatile-…` never evicts it. The sweep deletes what expires.
 */
export const WINDOW_SCRIPT = `
local request, at, replies, count = ARGV[1], 1, {}, 0
local call, read, NEVER = redis.call, struct.unpack, math.huge

local function texts(from, place, number)
  local list = { read("<" .. string.rep("I4c0", number), from, place) }
  return list, table.remove(list)
end

while at <= #request do
  local keyAt, kind, prefix, key
  kind, prefix, keyAt = read("<BI4c0", request, at)
  key, at = read("<I4c0", request, keyAt)
  local items, reply, keyEnd = prefix .. "i:" .. key, 0, at - 1

  if kind == ${CALLS.get} then
    local number, sorts
    number, at = read("<d", request, at)
    if number == 1 then
      sorts, at = read("<I4c0", request, at)
      reply = call("HGET", items, sorts)
    else
      sorts, at = texts(request, at, number)
      reply = call("HMGET", items, unpack(sorts))
    end

  elseif kind == ${CALLS.put} then
    local sort, sortEnd, most, listed, field
    sort, sortEnd = read("<I4c0", request, at)
    most, listed, field, at = read("<dBI4c0", request, sortEnd)
    local old = call("HGET", items, sort)
    local oldVersion, oldExpiry, oldDue, oldShard = 0, NEVER, NEVER, ""
    if old then oldVersion, oldExpiry, oldDue, oldShard = read("<dddI4c0", old) end
    if oldVersion <= most then
      local _, expiry, due, shard = read("<dddI4c0", field)
      call("HSET", items, sort, field)
      if not old and listed == 1 then call("ZADD", prefix .. "s:" .. key, 0, sort) end
      if oldShard ~= "" and oldShard ~= shard then call("ZREM", prefix .. "d:" .. oldShard, key) end
      if shard ~= "" and (shard ~= oldShard or due ~= oldDue) then call("ZADD", prefix .. "d:" .. shard, due, key) end
      if expiry ~= oldExpiry and expiry < NEVER then
        call("ZADD", prefix .. "x", expiry, string.sub(request, keyAt, sortEnd - 1))
      end
      reply = 1
    end

  elseif kind == ${CALLS.putUnlisted} then
    local number, expiry, sortsAt = read("<dd", request, at)
    local sorts, fieldsAt = texts(request, sortsAt, number)
    local both, fields = {}
    fields, at = texts(request, fieldsAt, number)
    for index = 1, number do both[2 * index - 1], both[2 * index] = sorts[index], fields[index] end
    call("HSET", items, unpack(both))
    if expiry > -NEVER then
      call("ZADD", prefix .. "x", expiry, string.sub(request, keyAt, keyEnd) .. string.sub(request, sortsAt, fieldsAt - 1))
    end

  elseif kind == ${CALLS.range} then
    local from, to
    from, to, at = read("<I4c0I4c0", request, at)
    reply = {}
    for _, sort in ipairs(call("ZRANGEBYLEX", prefix .. "s:" .. key, "[" .. from, "[" .. to)) do
      reply[#reply + 1] = { sort, call("HGET", items, sort) }
    end

  elseif kind == ${CALLS.due} then
    local from, to, most
    from, to, most, at = read("<I4c0I4c0I4c0", request, at)
    reply = call("ZRANGEBYSCORE", prefix .. "d:" .. key, from, to, "WITHSCORES", "LIMIT", 0, most)

  elseif kind == ${CALLS.expire} then
    local time, most
    time, most, at = read("<dd", request, at)
    while reply < most do
      local entry = call("ZRANGEBYSCORE", prefix .. "x", "-inf", time, "LIMIT", 0, 1)[1]
      if not entry then break end
      local owner, place = read("<I4c0", entry)
      while place <= #entry do
        local sort
        sort, place = read("<I4c0", entry, place)
        local field = call("HGET", prefix .. "i:" .. owner, sort)
        local _, expiry, _, shard = 0, NEVER
        if field then _, expiry, _, shard = read("<dddI4c0", field) end
        if expiry <= time then
          call("HDEL", prefix .. "i:" .. owner, sort)
          call("ZREM", prefix .. "s:" .. owner, sort)
          if shard ~= "" then call("ZREM", prefix .. "d:" .. shard, owner) end
        end
        reply = reply + 1
      end
      call("ZREM", prefix .. "x", entry)
    end
  end
  count = count + 1
  replies[count] = reply
end
return replies
`;

-- Writes a record unless its key shows that this was done.
--
-- Redis does not undo a script that fails half-way, so the order matters. The
-- test is a SET that needs the key to exist, which also proves that an ACL lets
-- the last SET through. All that can fail comes before the XADD and can be repeated.
local stream, recordKey, callIDKey, stalledKey = unpack(KEYS)
local id, record, length, ttl, groupTimeout = unpack(ARGV)
length, groupTimeout = tonumber(length), tonumber(groupTimeout)

local reply = {}
if redis.call('SET', recordKey, record, 'XX', 'PX', ttl) then return '{}' end

-- Returns the length that the stream can be trimmed to as it gains an entry, with no
-- loss to a consumer group that still reads, or nil if no group has a say.
local function safeLength()
	local size = redis.call('XLEN', stream)
	local groups = size >= length and redis.call('XINFO', 'GROUPS', stream) or {}
	if #groups == 0 then return nil end

	local keep, stalled, before, now = length, {}, nil, nil
	for _, group in ipairs(groups) do
		local name, place = group[2], group[8]
		local read = #redis.call('XRANGE', stream, '-', place, 'COUNT', math.min(size + 1 - length, 16))
		if read > 0 then
			keep = math.max(keep, size + 1 - read)
		else
			-- Redis keeps since when the group has stood here, for every node and across restarts.
			if not now then
				local time = redis.call('TIME')
				now, before = time[1] * 1000 + math.floor(time[2] / 1000), cjson.decode(redis.call('GET', stalledKey) or '{}')
			end
			local stall = before[name]
			if not stall or stall.place ~= place then stall = {place = place, since = now} end
			stalled[name] = stall
			if now - stall.since < groupTimeout then reply.held_by = name else reply.given_up = name end
		end
	end
	if now then redis.call('SET', stalledKey, cjson.encode(stalled), 'PX', math.max(ttl, groupTimeout)) end
	if reply.given_up then reply.overrun = size + 1 - keep end
	return keep
end

local trim = {'~', length}
if groupTimeout > 0 then
	local allowed, result = pcall(safeLength)
	if not allowed then
		reply = {denied = type(result) == 'table' and result.err or result}
	elseif reply.held_by then
		return cjson.encode({held = true, held_by = reply.held_by})
	elseif result then
		trim = {'=', result}
	end
end

redis.call('SADD', callIDKey, id)
redis.call('PEXPIRE', callIDKey, ttl)
reply.entry = redis.call('XADD', stream, 'MAXLEN', trim[1], trim[2], '*', 'id', id, 'record', record)
redis.call('SET', recordKey, record, 'PX', ttl)
return cjson.encode(reply)

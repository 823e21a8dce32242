-- Marks records as counted and writes the sheets that count them, unless the totals
-- have changed since they were read. KEYS are the version, a set for each record, and
-- the sheets. ARGV has four settings, each record's mark, and each sheet with its lifetime.
local read, version, ttl, records = ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])
if (redis.call('GET', KEYS[1]) or '') ~= read then return 0 end

-- Redis does not undo a script that fails half-way, so each command is tried before it matters.
redis.call('SISMEMBER', KEYS[2], '')
redis.call('PEXPIRE', KEYS[1], ttl)
redis.call('SET', KEYS[1], version, 'PX', ttl)
for i = 1, records do
	redis.call('SADD', KEYS[1 + i], ARGV[4 + i])
	redis.call('PEXPIRE', KEYS[1 + i], ttl)
end
for i = 1, #KEYS - 1 - records do
	redis.call('SET', KEYS[1 + records + i], ARGV[3 + records + 2 * i], 'PX', ARGV[4 + records + 2 * i])
end
return 1

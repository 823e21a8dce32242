-- Reads the totals at one moment. KEYS are the version, a set for each of ARGV,
-- and any strings. The reply has the same order, with 1 for a record that is counted.
local version = redis.call('GET', KEYS[1])
local reply = {version or ''}
for i, mark in ipairs(ARGV) do
	-- With no version nothing is counted, which an ACL without SISMEMBER can also learn.
	reply[i + 1] = version and redis.call('SISMEMBER', KEYS[i + 1], mark) or 0
end
for i = #ARGV + 2, #KEYS do
	reply[i] = redis.call('GET', KEYS[i]) or ''
end
return reply

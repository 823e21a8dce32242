-- Adds members to a block of a shard's index, removes the blocks that are further
-- KEYS, and replaces the directory, unless another node has just done so.
local directory, block = KEYS[1], KEYS[2]
if (redis.call('GET', directory) or '') ~= ARGV[1] then return 0 end

-- Lua passes only so many arguments at once.
for first = 3, #ARGV, 1000 do
	local args = {}
	for i = first, math.min(first + 999, #ARGV) do
		args[#args + 1] = '0'
		args[#args + 1] = ARGV[i]
	end
	redis.call('ZADD', block, unpack(args))
end
for i = 3, #KEYS do
	redis.call('PEXPIRE', KEYS[i], 0)
end
redis.call('SET', directory, ARGV[2])
return 1

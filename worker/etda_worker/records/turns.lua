-- Whose work is next. Owners share the workers' time equally, and each one's work keeps its order.
--
-- line:<owner>    ids moved here from `ready` once they are due, with the same score
-- turns           owners with work in line or under way, by the milliseconds of work they have had
-- newcomers       those of them who have had none yet
-- busy:<pool>     the claims of an owner, or on some cores, by the time at which they lapse

-- Resuming from a checkpoint has a cost, so long jobs do not swap places more often than this.
local TURN = 10000

local function owner_of(id)
  return call('HGET', 'record:' .. id:match('^[^.]+'), 'owner') or ''
end

local function is_waiting(owner)
  return call('EXISTS', 'line:' .. owner) == 1
end

local function is_newcomer(owner)
  return call('SISMEMBER', 'newcomers', owner) == 1
end

local function leave_line(id)
  call('ZREM', 'ready', id)
  call('ZREM', 'line:' .. owner_of(id), id)
end

-- Just behind the first of the others, not before, or a stream of newcomers would starve them.
local function place_newcomer(owner)
  local turns, first = call('ZRANGE', 'turns', 0, -1, 'WITHSCORES'), nil
  for i = 1, #turns, 2 do
    if not first and not is_newcomer(turns[i]) then first = turns[i + 1] end
  end
  call('SADD', 'newcomers', owner)
  call('ZADD', 'turns', (first or turns[2] or 0) + 1e-4 * call('SCARD', 'newcomers'), owner)
end

local function line_up()
  local due, arrivals = call('ZRANGEBYSCORE', 'ready', '-inf', now, 'WITHSCORES'), {}
  for i = 1, #due, 2 do
    local owner = owner_of(due[i])
    call('ZADD', 'line:' .. owner, due[i + 1], due[i])
    arrivals[#arrivals + 1] = owner
  end
  call('ZREMRANGEBYSCORE', 'ready', '-inf', now)
  for _, owner in ipairs(call('ZRANGE', 'turns', 0, -1)) do
    if not is_waiting(owner) and call('EXISTS', 'busy:owner:' .. owner) == 0 then
      call('ZREM', 'turns', owner)
      call('SREM', 'newcomers', owner)
    end
  end
  -- An owner who asks for little saves up no time with which to shut others out later.
  local floor = (call('ZRANGE', 'turns', -1, -1, 'WITHSCORES')[2] or 0) - TURN
  for _, owner in ipairs(call('ZRANGEBYSCORE', 'turns', '-inf', floor)) do
    if not is_waiting(owner) then call('ZADD', 'turns', floor, owner) end
  end
  for _, owner in ipairs(arrivals) do
    if not call('ZSCORE', 'turns', owner) then place_newcomer(owner) end
  end
end

local function take_next()
  line_up()
  for _, owner in ipairs(call('ZRANGE', 'turns', 0, -1)) do
    local id = call('ZPOPMIN', 'line:' .. owner)[1]
    if id then return id end
  end
end

local function count_ready()
  local count = call('ZCOUNT', 'ready', '-inf', now)
  for _, owner in ipairs(call('ZRANGE', 'turns', 0, -1)) do
    count = count + call('ZCARD', 'line:' .. owner)
  end
  return count
end

local function charge(owner, milliseconds)
  line_up()
  call('ZADD', 'turns', 'XX', 'INCR', math.max(milliseconds, 1), owner)
  call('SREM', 'newcomers', owner)
end

-- Whether a claim that has lasted `held` milliseconds should end for another owner's sake.
local function must_give_way(owner, held)
  local had = call('ZSCORE', 'turns', owner) or '+inf'
  for _, other in ipairs(call('ZRANGEBYSCORE', 'turns', '-inf', '(' .. had)) do
    if is_waiting(other) and (held >= TURN or is_newcomer(other)) then return true end
  end
  return false
end

-- Count a claim in its owner's pool and in the worker's; return how many each of the latter has.
local function occupy(owner, id, token)
  local function join(pool)
    call('ZREMRANGEBYSCORE', pool, '-inf', now)
    call('ZADD', pool, now + args.lease, id .. ':' .. token)
    call('PEXPIRE', pool, args.lease)
    return call('ZCARD', pool)
  end
  join('busy:owner:' .. owner)
  local counts = {}
  for i, pool in ipairs(args.pools) do counts[i] = join('busy:' .. pool) end
  return counts
end

local function vacate(owner, id, token)
  call('ZREM', 'busy:owner:' .. owner, id .. ':' .. token)
  for _, pool in ipairs(args.pools) do call('ZREM', 'busy:' .. pool, id .. ':' .. token) end
end

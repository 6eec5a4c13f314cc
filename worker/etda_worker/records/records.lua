-- Every change to a record, each one atomic.
--
-- record:<id>     hash: a job, study, batch or upload (see record.py)
-- ready           ids that a worker can take, by the time from which it may (see turns.lua)
-- leases          claimed ids, by the time at which the claim lapses
-- queued          posted jobs and studies that have not begun
-- list:<kind>:<owner>[:<status>]   ids in the order of posting
-- children:<id>   the live children of a record that is spread; outcomes:<id>, what they gave
-- users:<id>      the live jobs that need an upload, or the forecasts that need a job
-- ended           ids by the time from which they may expire
-- trash           keys of the file store, by the time from which to remove them
-- undeleted       hash: how often the store has failed to remove a key that is still in the trash

local MAX_ATTEMPTS = 3
local MAX_STALLS = 60
local STALL_DELAY = 5000
local LATE_WRITES = 3000
local MAX_TRASH_DELAY = 15000
local ENDED = { succeeded = true, failed = true, cancelled = true }

local function announce(record)
  if not record.parent then call('PUBLISH', 'changed', record.id) end
end

local function list_of(record)
  return 'list:' .. record.kind .. ':' .. record.owner
end

local function set_status(record, status)
  if not record.parent then
    if record.status then call('ZREM', list_of(record) .. ':' .. record.status, record.id) end
    call('ZADD', list_of(record) .. ':' .. status, record.sequence, record.id)
    call(status == 'queued' and 'SADD' or 'SREM', 'queued', record.id)
  end
  update(record, { status = status })
  announce(record)
end

local function trash(key, delay)
  if key then call('ZADD', 'trash', now + delay, key) end
end

-- Counts by powers of two of a millisecond, for the histograms at /metrics.
local function observe(name, milliseconds)
  local bucket = math.ceil(math.log(math.max(milliseconds, 1)) / math.log(2))
  call('HINCRBY', 'metrics', name .. ':' .. bucket, 1)
  call('HINCRBY', 'metrics', name .. ':sum', math.max(milliseconds, 0))
end

local function withdraw(id)
  leave_line(id)
  call('ZREM', 'leases', id)
  for _, child in ipairs(call('SMEMBERS', 'children:' .. id)) do
    withdraw(child)
    call('DEL', 'record:' .. child)
  end
  call('DEL', 'children:' .. id)
  call('DEL', 'outcomes:' .. id)
end

local function store_outcome(record, index, file, error)
  local outcome = { round = tonumber(record.round), index = index, file = file, error = error }
  outcome.seconds = args.seconds
  call('HSET', 'outcomes:' .. record.id, record.round .. ':' .. index, cjson.encode(outcome))
end

local function report_to_parent(child)
  local parent = load(child.parent)
  store_outcome(parent, tonumber(child.index), child.result, child.error)
  call('SREM', 'children:' .. parent.id, child.id)
  call('DEL', 'record:' .. child.id)
  local pending = parent.pending - 1
  update(parent, {
    pending = pending,
    fraction = parent.fraction_after - (parent.fraction_after - parent.fraction_before) * pending / parent.count,
    milliseconds = (parent.milliseconds or 0) + (child.milliseconds or 0),
  })
  if pending == 0 then call('ZADD', 'ready', now, parent.id) end
  announce(parent)
end

local function finish(record, status, changes)
  update(record, changes)
  withdraw(record.id)
  if record.parent then return report_to_parent(record) end
  update(record, { finished = now, stage = status, checkpoint = false, offer = false })
  set_status(record, status)
  files_changed(record)
  for _, file in ipairs(cjson.decode(record.files or '[]')) do
    call('SREM', 'users:' .. file, record.id)
    call('ZADD', 'ended', 'XX', now, file)
  end
  call('ZADD', 'ended', now, record.id)
  trash(record.folder .. '/work', LATE_WRITES)
  if status == 'succeeded' and record.result ~= record.so_far then
    trash(record.so_far and record.folder .. '/so-far', LATE_WRITES)
    update(record, { so_far = false })
  end
  call('HINCRBY', 'metrics', 'ended:' .. record.kind .. ':' .. status, 1)
  if record.started then observe('duration', now - record.started) end
end

local function fail(record, code, message)
  finish(record, 'failed', { error_code = code, error = message })
end

local function requeue(record, due, stage)
  call('ZREM', 'leases', record.id)
  call('ZADD', 'ready', due, record.id)
  update(record, { stage = stage })
  set_status(record, 'queued')
end

local function lose_attempt(record, cause)
  call('HINCRBY', 'metrics', 'attempts_lost', 1)
  local attempts = tonumber(record.attempts)
  if attempts >= MAX_ATTEMPTS then
    return fail(record, 'attempts_exhausted', 'Gave up after ' .. attempts .. ' attempts: ' .. cause .. '.')
  end
  update(record, { attempt_open = false })
  requeue(record, now + 1000 * (attempts - 1), 'to be tried again: ' .. cause)
end

local function remove(record)
  withdraw(record.id)
  for _, key in ipairs({ list_of(record), list_of(record) .. ':' .. record.status, 'ended' }) do
    call('ZREM', key, record.id)
  end
  if record.idempotency then call('DEL', record.idempotency) end
  note_bytes(record, 0)
  call('DEL', 'record:' .. record.id)
  trash(record.folder, LATE_WRITES)
  announce(record)
end

-- The record, if the caller's claim on it still stands.
local function claimed()
  local record = load(args.id)
  if record and tonumber(record.token) == args.token and call('ZSCORE', 'leases', args.id) then
    return record
  end
end

local function save_checkpoint(record)
  if args.checkpoint and args.checkpoint ~= record.checkpoint then
    trash(record.checkpoint, 0)
    update(record, { checkpoint = args.checkpoint })
  end
end

-- Returns whether the job has ended, as it does with its first result so far once asked to.
local function save_so_far(record)
  if args.so_far and args.so_far ~= record.so_far then
    trash(record.so_far, LATE_WRITES)
    update(record, { so_far = args.so_far })
    files_changed(record)
  end
  if args.misfit then update(record, { misfit = args.misfit }) end
  if not (record.finishing and record.so_far) then return false end
  finish(record, 'succeeded', { result = record.so_far, fraction = 1 })
  return true
end

local function count_time(record)
  update(record, { milliseconds = (record.milliseconds or 0) + args.elapsed })
  charge(owner_of(record.id), args.elapsed)
end

-- A study needs all its rounds at the end; a job only the latest.
local function begin_round(record, changes)
  if record.kind == 'job' and record.round then
    call('DEL', 'outcomes:' .. record.id)
    trash(record.folder .. '/work/round-' .. record.round, LATE_WRITES)
  end
  save_checkpoint(record)
  update(record, changes)
  files_changed(record)
  call('ZREM', 'leases', record.id)
end

-- Children are made one at a time, and their parent then goes to the back of its line. So jobs
-- take turns, and none waits behind all the batches of another.
local function next_child(parent)
  local index = tonumber(parent.started_children)
  update(parent, { started_children = index + 1 })
  if index + 1 < tonumber(parent.count) then call('ZADD', 'ready', now, parent.id) end
  local child = {}
  update(child, {
    version = parent.version, id = parent.id .. '.' .. parent.round .. '.' .. index,
    kind = parent.kind == 'study' and 'job' or 'batch', parent = parent.id, index = index,
    folder = parent.folder .. '/work/round-' .. parent.round .. '/' .. index, created = now,
  })
  call('SADD', 'children:' .. parent.id, child.id)
  return child
end

function operations.create()
  local earlier = args.record.idempotency and call('GET', args.record.idempotency)
  if earlier then return { record = load(earlier) } end
  local is_upload = args.record.kind == 'file'
  local refused = refusal(args.record.owner, args.record.kind)
  if refused then return refused end
  local files = cjson.decode(args.record.files or '[]')
  for _, file in ipairs(files) do
    if call('EXISTS', 'record:' .. file) == 0 then return { missing_file = file } end
  end
  local record = {}
  update(record, args.record)
  update(record, { created = now, sequence = call('INCR', 'sequence') })
  for _, file in ipairs(files) do call('SADD', 'users:' .. file, record.id) end
  if record.idempotency then call('SET', record.idempotency, record.id) end
  call('ZADD', list_of(record), record.sequence, record.id)
  call('ZADD', is_upload and 'ended' or 'ready', now, record.id)
  set_status(record, is_upload and 'succeeded' or 'queued')
  if args.key_stored_bytes then note_bytes(record, args.bytes) else files_changed(record) end
  return { record = record }
end

function operations.claim()
  local id = take_next()
  if not id then return {} end
  local record = load(id)
  if tonumber(record.pending or 0) > 0 then record = next_child(record) end
  if not record.started and not record.parent then observe('wait', now - record.created) end
  update(record, {
    token = (record.token or 0) + 1, started = record.started or now,
    attempts = (record.attempts or 0) + (record.attempt_open and 0 or 1), attempt_open = 1,
  })
  if record.status ~= 'running' then update(record, { stage = 'starting' }) end
  set_status(record, 'running')
  call('ZADD', 'leases', now + args.lease, record.id)

  local lineage = { record }
  while lineage[#lineage].parent do lineage[#lineage + 1] = load(lineage[#lineage].parent) end
  local root = lineage[#lineage]
  local later_round = record.parent == root.id and root.kind == 'study' and root.round ~= '0'
  return {
    lineage = lineage, busy = occupy(root.owner, record.id, record.token),
    outcomes = table.concat(call('HVALS', 'outcomes:' .. record.id), ','),
    reference = later_round and call('HGET', 'outcomes:' .. root.id, '0:0') or nil,
  }
end

function operations.renew()
  local record = claimed()
  if not record then return {} end
  call('ZADD', 'leases', now + args.lease, record.id)
  local owner = owner_of(record.id)
  local busy = occupy(owner, args.id, args.token)
  count_time(record)
  save_checkpoint(record)
  if save_so_far(record) then return {} end
  if record.kind == 'batch' then update(record, { held = args.held }) end
  if args.stage then
    update(record, { stage = args.stage, fraction = math.max(args.fraction, record.fraction or 0) })
    announce(record)
  end
  return { record = record, busy = busy, give_way = must_give_way(owner, args.held) }
end

local endings = {}

function endings.succeeded(record)
  if args.so_far then update(record, { so_far = args.so_far }) end
  if args.misfit then update(record, { misfit = args.misfit }) end
  finish(record, 'succeeded', { result = args.result, fraction = 1 })
end

function endings.failed(record)
  fail(record, args.code, args.cause)
end

function endings.failed_its_job(batch)
  local job = load(batch.parent)
  update(job, { milliseconds = (job.milliseconds or 0) + batch.milliseconds })
  fail(job, args.code, args.cause)
end

function endings.crashed(record)
  lose_attempt(record, args.cause)
end

function endings.handed_back(record)
  requeue(record, record.created, 'queued')
end

-- First in its owner's line again, and so ahead of the study that made it.
function endings.gave_way(record)
  requeue(record, record.created - 1, "paused for another key's turn")
end

function endings.stalled(record)
  update(record, { stalls = (record.stalls or 0) + 1 })
  if tonumber(record.stalls) > MAX_STALLS then return fail(record, 'storage_failed', args.cause) end
  requeue(record, now + STALL_DELAY, 'to be tried again: ' .. args.cause)
end

-- Its runs are on a cluster. Whichever worker is free then looks after them again.
function endings.on_cluster(record)
  update(record, {
    on_cluster = 1, stage = args.stage, fraction = math.max(args.fraction, record.fraction or 0),
  })
  call('ZREM', 'leases', record.id)
  call('ZADD', 'ready', now + args.delay, record.id)
  announce(record)
end

function endings.spread(record)
  begin_round(record, {
    round = args.round, count = args.count, pending = args.count, started_children = 0, stage = args.stage,
    fraction = args.fraction, fraction_before = args.fraction, fraction_after = args.fraction_after,
  })
  call('ZADD', 'ready', now, record.id)
  announce(record)
end

function endings.waiting(record)
  begin_round(record, {
    round = args.round, count = 1, offer = args.offer, fraction = args.fraction, stage = args.stage,
  })
  set_status(record, 'waiting')
end

function operations.close()
  local record = claimed()
  if record then count_time(record) end
  vacate(args.owner, args.id, args.token)
  if record then
    if args.ending == 'succeeded' or not save_so_far(record) then endings[args.ending](record) end
    line_up()
    return { record = record }
  end
  -- The claim is gone, so whatever was written under it is litter.
  local root = load(args.root)
  if not root then
    trash(args.root_folder, 0)
  else
    if ENDED[root.status] then trash(root.folder .. '/work', 0) end
    if args.id == root.id and args.result ~= root.result then trash(args.result, 0) end
  end
  return {}
end

function operations.answer()
  local record = load(args.id)
  if record and record.status == 'waiting' and tonumber(record.round) == args.round then
    store_outcome(record, 0, args.file)
    update(record, { answered_round = args.round, answer_digest = args.digest })
    requeue(record, now, 'queued')
  else
    trash(args.file, 0)
  end
  return { record = record }
end

function operations.cancel()
  local record = load(args.id)
  if record and not ENDED[record.status] then finish(record, 'cancelled', {}) end
  return { record = record }
end

function operations.finish()
  local record = load(args.id)
  if record and not ENDED[record.status] then
    update(record, { finishing = 1 })
    save_so_far(record)
  end
  return { record = record }
end

function operations.run_times()
  local done, going = {}, {}
  for _, outcome in ipairs(call('HVALS', 'outcomes:' .. args.parent)) do
    done[#done + 1] = cjson.decode(outcome).seconds
  end
  for _, id in ipairs(call('SMEMBERS', 'children:' .. args.parent)) do
    if id ~= args.id and call('ZSCORE', 'leases', id) then
      going[#going + 1] = (call('HGET', 'record:' .. id, 'held') or 0) / 1000
    end
  end
  return { done = table.concat(done, ' '), going = table.concat(going, ' ') }
end

function operations.delete()
  local user = call('SRANDMEMBER', 'users:' .. args.id)
  if user then return { used_by = user } end
  local record = operations.cancel().record
  if record then remove(record) end
  return {}
end

function operations.keep_trash()
  local failures = call('HINCRBY', 'undeleted', args.key, 1)
  call('HINCRBY', 'metrics', 'deletes_failed', 1)
  trash(args.key, math.min(1000 * failures, MAX_TRASH_DELAY))
  return { failures = failures }
end

function operations.reap()
  call('ZADD', 'workers', now, args.worker)
  call('ZREMRANGEBYSCORE', 'workers', '-inf', now - args.lease)
  -- After a gap in reaping, Redis was probably away: give live workers one lease to report back.
  local last, since = unpack(call('HMGET', 'reaper', 'last', 'since'))
  if not last or now - last > args.lease / 2 then since = now end
  call('HSET', 'reaper', 'last', now, 'since', since)
  local lapsed = {}
  if now - since >= args.lease then
    for _, id in ipairs(call('ZRANGEBYSCORE', 'leases', '-inf', now)) do
      local record = load(id)
      if record then lose_attempt(record, 'its worker stopped answering') end
      lapsed[#lapsed + 1] = id
    end
  end
  if args.expire then
    for _, id in ipairs(call('ZRANGEBYSCORE', 'ended', '-inf', now - args.expire, 'LIMIT', 0, 200)) do
      if call('EXISTS', 'users:' .. id) == 1 then call('ZADD', 'ended', now, id) else remove(load(id)) end
    end
  end
  return { lapsed = table.concat(lapsed, ' '), ready = count_ready() }
end

return cjson.encode(operations[ARGV[1]]())

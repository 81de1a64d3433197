-- A Wireshark dissector for ndnapp's COPSS, version 3. README.md, beside this file, says how to use it.
--
-- It is a post-dissector: it claims no port, and reads a frame after all others have. So ndn-tools' dissector
-- keeps its ports and fields, whichever is loaded first, and this one joins TCP segments for itself.
--
-- The layers, from the outside in: a transport, NDNLP, an Interest or a Data, a pipe's piece, a message, TLV.

local ndnapp = Proto("ndnapp", "ndnapp emergency calls over NDN")

---------------------------------------------------------------------------------------------------------------
-- The protocol's numbers. tests/testbed/test_dissector.py holds them against the Python code.

local VERSION = 3

local TYPES = {
    [129] = { "Publication", "elements" },
    [131] = { "PublicationId", "id" },
    [133] = { "ReplyKey", "bytes" },
    [135] = { "Lock", "bytes" },
    [137] = { "Payload", "opaque" },
    [139] = { "Surplus", "flag" },
    [141] = { "Held", "flag" },
    [143] = { "Reply", "opaque" },
    [145] = { "Release", "bytes" },
    [147] = { "Book", "bytes" },
    [149] = { "Incarnation", "bytes" },
    [151] = { "Wait", "duration" },
    [153] = { "Order", "elements" },
    [155] = { "OrderId", "number" },
    [157] = { "Companion", "id" },
    [159] = { "NotBefore", "duration" },
    [161] = { "Unless", "number" },
    [163] = { "UnlessReply", "bytes" },
    [165] = { "GiveWay", "duration" },
    [167] = { "Repeat", "duration" },
    [169] = { "HoldAfter", "duration" },
    [171] = { "Withdrawal", "number" },
    [173] = { "Refusal", "elements" },
    [175] = { "ReplyId", "bytes" },
    [177] = { "Status", "elements" },
    [179] = { "Lacks", "id" },
    [181] = { "Sent", "flag" },
    [183] = { "Due", "duration" },
    [185] = { "Late", "flag" },
    [187] = { "Greeting", "elements" },
    [189] = { "Session", "bytes" },
    [191] = { "Cookie", "bytes" },
    [193] = { "Revocations", "number" },
    [195] = { "Time", "number" },
    [197] = { "Subscription", "elements" },
    [199] = { "Lease", "duration" },
    [201] = { "Authority", "number" },
    [203] = { "Proof", "opaque" },
    [205] = { "Reason", "text" },
    [207] = { "Stale", "flag" },
    [209] = { "State", "bytes" },
    [211] = { "Nonce", "bytes" },
    [213] = { "KnownChain", "bytes" },
    [215] = { "Chain", "opaque" },
    [217] = { "RootClaim", "elements" },
    [219] = { "RootSignature", "opaque" },
    [221] = { "RootChain", "opaque" },
    [223] = { "Rank", "number" },
    [225] = { "RootName", "text" },
    [227] = { "Heartbeat", "number" },
    [229] = { "NodeId", "bytes" },
    [231] = { "Lifetime", "duration" },
    [233] = { "Wanted", "bytes" },
    [235] = { "Unknown", "flag" },
    [237] = { "Reached", "flag" },
    [238] = { "Radio", "duration" },
    [240] = { "Barred", "flag" },
    [242] = { "AskedFor", "flag" },
    [244] = { "RadioHops", "number" },
    [246] = { "LeadsOn", "flag" },
    [247] = { "Trace", "elements" },
    [248] = { "Generation", "number" },
    [249] = { "TraceKey", "bytes" },
    [250] = { "HeldGeneration", "number" },
    [251] = { "Descending", "flag" },
    [252] = { "CallKey", "bytes" },
    [253] = { "Findings", "opaque" },
    [254] = { "SlowLinks", "flag" },
    [255] = { "Skip", "number" },
    [256] = { "Crowding", "number" },
    [257] = { "More", "flag" },
    [258] = { "RevokedDigest", "bytes" },
    [259] = { "Census", "elements" },
    [261] = { "WarningIds", "bytes" },
    [263] = { "Respondents", "bytes" },
    [265] = { "Exercise", "flag" },
}

-- The keyword component that starts the name of a message in a pipe.
local PIPE_VERBS = {
    u = "up",
    d = "down",
    b = "back",
    o = "offer",
    p = "parcel",
    r = "release",
    c = "check",
    k = "chain",
    n = "news",
    g = "call_key",
    w = "roll_call",
}

-- The component after /localhop/copss/v=3.
local AGENT_VERBS = {
    hello = "hello",
    subscribe = "subscribe",
    orders = "orders",
    introduce = "introduce",
    trace = "trace",
    findings = "findings",
    echo = "echo",
    census = "census",
}

local PIECE_KINDS = {
    [0] = "query",
    [1] = "nothing",
    [2] = "call",
    [3] = "interest",
    [4] = "notice",
    [5] = "answer",
    [6] = "reminder",
}

local URGENCIES = {
    [0] = "control",
    [1] = "call",
    [2] = "held_call",
    [3] = "text",
    [4] = "warning",
    [5] = "triage",
    [6] = "photo",
    [7] = "upkeep",
    [8] = "exercise",
}

-- The byte after "E" and 0x01 in a payload to a service. It stands outside the seal.
local CALL_FORMS = {
    [0] = "first",
    [1] = "backup",
    [2] = "transfer",
    [3] = "confirmation",
    [4] = "part",
    [5] = "near_200",
    [6] = "near_2500",
    [7] = "near_20000",
    [8] = "last_resort",
    [9] = "unseen",
    [10] = "question",
    [11] = "claim",
    [12] = "again",
    [13] = "erased",
    [14] = "beacon",
    [15] = "withdrawal",
    [16] = "record",
    [17] = "exercise",
}

-- Names whose parameters and content are not TLV.
local OTHER_NAMES = {
    ["/localhop/copss/hello/"] = "probe",
    ["/localhop/copss/revocations/"] = "revocations",
    ["/localhop/carrier/"] = "carrier",
    ["/localhop/warnings/"] = "warnings",
    ["/localhost/copss/status/"] = "status",
}

-- By a descriptor's first component. A service's is its number.
local TRAFFIC = { ["copss-key"] = "conversation", ["copss-reply"] = "reply", warning = "warning" }

-- The Info column lists these elements, as well as flags and the outermost of those that hold others.
local IN_INFO = { Reply = true, Release = true, Withdrawal = true, Lacks = true, Reason = true }

local NDN = {
    ParametersDigest = 2, Interest = 5, Data = 6, Name = 7, Generic = 8, Content = 21, Keyword = 32,
    Parameters = 36, Sequence = 58, Fragment = 80, LpSequence = 81, FragIndex = 82, FragCount = 83,
    LpPacket = 100, Nack = 800,
}
local NUMBERED_COMPONENTS = { [50] = "seg", [54] = "v", [56] = "t", [58] = "seq" }
local ETHERTYPE, ETHERNET_HEADER_BYTES = 0x8624, 14
local MOST_PACKET_BYTES, MOST_FRAGMENTS, MOST_PIECES, MOST_DEPTH = 8800, 400, 90, 8
local ID_BYTES, KEY_BYTES, RANDOM_BYTES = 16, 32, 12

---------------------------------------------------------------------------------------------------------------
-- Fields

local field = {
    verb = ProtoField.string("ndnapp.verb", "Verb"),
    response = ProtoField.bool("ndnapp.response", "Is a response"),
    traffic = ProtoField.string("ndnapp.traffic", "Traffic"),
    form = ProtoField.string("ndnapp.form", "Form of a call's publication"),
    descriptor = ProtoField.string("ndnapp.descriptor", "Descriptor"),
    id = ProtoField.string("ndnapp.id", "Concerns publication"),
    digest = ProtoField.string("ndnapp.digest", "Publication digest"),
    name = ProtoField.string("ndnapp.name", "Name"),
    nack = ProtoField.none("ndnapp.nack", "Nack"),
    request_in = ProtoField.framenum("ndnapp.request_in", "Request in frame"),
    whole_in = ProtoField.framenum("ndnapp.whole_in", "Whole in frame"),
    opaque = ProtoField.bytes("ndnapp.opaque", "Not decoded"),
    session = ProtoField.bytes("ndnapp.session", "Session"),
    sealed = ProtoField.bytes("ndnapp.sealed", "Sealed"),
    unknown = ProtoField.uint64("ndnapp.unknown_type", "Element of unknown type"),
    piece = ProtoField.none("ndnapp.pipe", "Piece in a pipe"),
    epoch = ProtoField.bytes("ndnapp.pipe.epoch", "Epoch"),
    number = ProtoField.uint32("ndnapp.pipe.number", "Packet number"),
    behind = ProtoField.uint8("ndnapp.pipe.behind", "Ahead of the oldest unacknowledged by"),
    kind = ProtoField.uint8("ndnapp.pipe.kind", "Kind", base.DEC, PIECE_KINDS, 0xF0),
    urgency = ProtoField.uint8("ndnapp.pipe.urgency", "Urgency", base.DEC, URGENCIES, 0x0F),
    position = ProtoField.uint8("ndnapp.pipe.position", "Position, from 0"),
    pieces = ProtoField.uint8("ndnapp.pipe.pieces", "Pieces"),
    message = ProtoField.uint16("ndnapp.pipe.message", "Message"),
    resent = ProtoField.none("ndnapp.pipe.resent", "This piece was sent before"),
    ack = ProtoField.none("ndnapp.ack", "Acknowledgement in a pipe"),
    ack_epoch = ProtoField.bytes("ndnapp.ack.epoch", "Epoch"),
    has_it = ProtoField.bool("ndnapp.ack.has_it", "Has the packet", 8, nil, 1),
    was_marked = ProtoField.bool("ndnapp.ack.was_marked", "It had a congestion mark", 8, nil, 2),
    withholds = ProtoField.bool("ndnapp.ack.withholds", "Withholds a long answer", 8, nil, 4),
    held = ProtoField.uint8("ndnapp.ack.held", "Held (ms)"),
}

local FIELD_MAKERS = {
    elements = ProtoField.none, flag = ProtoField.none, id = ProtoField.bytes, bytes = ProtoField.bytes,
    opaque = ProtoField.bytes, number = ProtoField.uint64, duration = ProtoField.uint64, text = ProtoField.string,
}
local TYPE = {} -- Each type's number, by its name.
for number, entry in pairs(TYPES) do
    local label, form = entry[1], entry[2]
    local filter = "ndnapp.tlv." .. label:gsub("(%l)(%u)", "%1_%2"):lower()
    field[label] = FIELD_MAKERS[form](filter, form == "duration" and label .. " (ms)" or label)
    TYPE[label] = number
end
ndnapp.fields = field

local MALFORMED = ProtoExpert.new(
    "ndnapp.malformed", "Malformed ndnapp message", expert.group.MALFORMED, expert.severity.WARN)
ndnapp.experts = { MALFORMED }

---------------------------------------------------------------------------------------------------------------
-- Spans: bytes as a Lua string, which is quick to parse, with their place in a Tvb, which the tree needs.

local Span = {}
Span.__index = Span

local function span_of(tvb)
    return setmetatable({ tvb = tvb, source = tvb:raw(), start = 0, size = tvb:len() }, Span)
end

local function new_span(bytes, title)
    return span_of(ByteArray.new(bytes, true):tvb(title))
end

local Fault = {} -- Marks an error that is the packet's, and not this script's.

local function fail(reason)
    error(setmetatable({ reason = reason }, Fault))
end

-- Gives the reason if the packet is at fault.
local function fault_in(action, ...)
    local ok, problem = pcall(action, ...)
    if ok then return nil end
    if getmetatable(problem) ~= Fault then error(problem, 0) end
    return problem.reason
end

function Span:part(offset, size)
    size = size or self.size - offset
    if size < 0 or offset + size > self.size then fail("it is cut short") end
    return setmetatable({ tvb = self.tvb, source = self.source, start = self.start + offset, size = size }, Span)
end

function Span:bytes() return self.source:sub(self.start + 1, self.start + self.size) end

function Span:range() return self.tvb(self.start, self.size) end

local function big_endian(bytes)
    local value = 0.0 -- A float, since an integer of Lua 5.3 would wrap.
    for at = 1, #bytes do value = value * 256 + bytes:byte(at) end
    return math.floor(value)
end

function Span:uint() return big_endian(self:bytes()) end

local function hex(bytes)
    return (bytes:gsub(".", function(each) return ("%02x"):format(each:byte()) end))
end

local function decimal(number) return ("%.0f"):format(number) end

local function read_varying(source, at, stop)
    local first = at < stop and source:byte(at + 1)
    if not first then return nil end
    if first < 253 then return first, at + 1 end
    local after = at + 1 + (first == 253 and 2 or first == 254 and 4 or 8)
    if after > stop then return nil end
    return big_endian(source:sub(at + 2, after)), after
end

-- An element's type, and where its value starts and ends. Nothing if the header is cut short.
local function read_header(source, at, stop)
    local kind, middle = read_varying(source, at, stop)
    if not kind then return nil end
    local length, start = read_varying(source, middle, stop)
    if not length then return nil end
    return kind, start, start + length
end

-- The elements that are whole, and whether they fill the span.
function Span:elements()
    local found, at, stop = {}, self.start, self.start + self.size
    while at < stop do
        local kind, start, after = read_header(self.source, at, stop)
        if not kind or after < start or after > stop then return found, false end
        local whole, value = self:part(at - self.start, after - at), self:part(start - self.start, after - start)
        found[#found + 1], at = { type = kind, whole = whole, value = value }, after
    end
    return found, true
end

local function first(elements, kind)
    for _, each in ipairs(elements) do
        if each.type == kind then return each.value end
    end
end

---------------------------------------------------------------------------------------------------------------
-- SHA-256 (FIPS 180-4). A whole publication does not carry its id, and Wireshark's Lua has no hash.

local function root_fractions(count, degree)
    local words, candidate = {}, 2
    while #words < count do
        local divisor = 2
        while candidate % divisor ~= 0 do divisor = divisor + 1 end
        if divisor == candidate then
            words[#words + 1] = bit.tobit(math.floor(candidate ^ (1 / degree) % 1 * 2 ^ 32))
        end
        candidate = candidate + 1
    end
    return words
end

local SHA_START, SHA_ROUNDS = root_fractions(8, 2), root_fractions(64, 3)

local function uint_bytes(number, size)
    local bytes = ""
    for _ = 1, size do bytes, number = string.char(number % 256) .. bytes, math.floor(number / 256) end
    return bytes
end

local function sha256_hex(message)
    local band, bnot, bxor, ror, rshift, wrap = bit.band, bit.bnot, bit.bxor, bit.ror, bit.rshift, bit.tobit
    local padded = message .. "\128" .. ("\0"):rep((55 - #message) % 64) .. uint_bytes(8 * #message, 8)
    local state, w = { table.unpack(SHA_START) }, {}
    for block = 0, #padded - 1, 64 do
        for i = 1, 16 do w[i] = wrap(big_endian(padded:sub(block + 4 * i - 3, block + 4 * i))) end
        for i = 17, 64 do
            local x, y = w[i - 15], w[i - 2]
            local mixed = bxor(ror(x, 7), ror(x, 18), rshift(x, 3)) + bxor(ror(y, 17), ror(y, 19), rshift(y, 10))
            w[i] = wrap(w[i - 16] + w[i - 7] + mixed)
        end
        local a, b, c, d, e, f, g, h = table.unpack(state)
        for i = 1, 64 do
            local choice, majority = bxor(band(e, f), band(bnot(e), g)), bxor(band(a, b), band(a, c), band(b, c))
            local t1 = h + bxor(ror(e, 6), ror(e, 11), ror(e, 25)) + choice + SHA_ROUNDS[i] + w[i]
            local t2 = bxor(ror(a, 2), ror(a, 13), ror(a, 22)) + majority
            a, b, c, d, e, f, g, h = wrap(t1 + t2), a, b, c, wrap(d + t1), e, f, g
        end
        for i, each in ipairs({ a, b, c, d, e, f, g, h }) do state[i] = wrap(state[i] + each) end
    end
    for i = 1, 8 do state[i] = bit.tohex(state[i]) end
    return table.concat(state)
end

local function sized(bytes, size) return uint_bytes(#bytes, size) .. bytes end

local function publication_digest(descriptor, key, payload)
    local packed = sized(descriptor, 2) .. "U\1" .. sized(key, 1) .. payload
    return sha256_hex(sized("ndnapp publication", 2) .. sized(packed, 4))
end

---------------------------------------------------------------------------------------------------------------
-- Names, as lists of elements

local function component_text(component)
    local label, bytes = NUMBERED_COMPONENTS[component.type], component.value:bytes()
    if label then return label .. "=" .. decimal(big_endian(bytes)) end
    if component.type == NDN.ParametersDigest then return "params-sha256=" .. hex(bytes) end
    local text = bytes:gsub("[^A-Za-z0-9._~-]", function(each) return ("%%%02X"):format(each:byte()) end)
    return component.type == NDN.Generic and text or decimal(component.type) .. "=" .. text
end

local function uri(name)
    local parts = {}
    for at, each in ipairs(name) do parts[at] = component_text(each) end
    return "/" .. table.concat(parts, "/")
end

local function slice(list, from, to)
    local part = {}
    for at = from, to or #list do part[#part + 1] = list[at] end
    return part
end

local function traffic_of(descriptor)
    return descriptor:match("^/%d+$") and "call" or TRAFFIC[descriptor:match("^/([^/]*)")] or "other"
end

-- What a name asks for: its verb, the form of its parameters and content, and any descriptor or session in it.
local function meaning_of(name)
    if #name > 0 and name[#name].type == NDN.ParametersDigest then name = slice(name, 1, #name - 1) end
    local text = uri(name) .. "/"
    if #name == 3 and text:match("^/localhop/copss/seq=") then return { form = "pipe" } end
    local root, version, verb = text:match("^/(%a+)/copss/v=(%d+)/([^/]+)/")
    if root == "localhop" or root == "Rendezvous" then
        verb = tonumber(version) == VERSION and AGENT_VERBS[verb]
        return verb and { verb = verb, form = "elements" } or { verb = "unknown", form = "opaque" }
    end
    for prefix, other in pairs(OTHER_NAMES) do
        if text:sub(1, #prefix) == prefix then return { verb = other, form = "opaque" } end
    end
    if text:match("./copss/sealed/[^/]+/[^/]+/$") then
        return { verb = "sealed", form = "sealed", session = name[#name - 1].value }
    end
    verb = text:match("./copss/(%a+)/[^/]+/$")
    if verb == "open" or verb == "ping" then return { verb = verb, form = "opaque" } end
    if #name > 1 and name[#name].type == NDN.Generic and name[#name].value.size == RANDOM_BYTES then
        -- Anyone might use such a name, so it is ours only if its Interest holds a publication.
        local is_routed = text:match("^/Rendezvous/") ~= nil
        local descriptor = slice(name, is_routed and 2 or 1, #name - 1)
        verb = is_routed and "publish" or "deliver"
        return { verb = verb, form = "elements", descriptor = descriptor, is_guess = true }
    end
end

local function meaning_in_pipe(name)
    local verb = name[1] and name[1].type == NDN.Keyword and PIPE_VERBS[name[1].value:bytes()]
    if not verb then return meaning_of(name) or { verb = "unknown", form = "opaque" } end
    return { verb = verb, form = "elements", descriptor = name[2] and slice(name, 2) }
end

---------------------------------------------------------------------------------------------------------------
-- What is remembered between frames

local seen -- Of the whole capture.
local frame -- Of the frame in hand.

function ndnapp.init()
    seen = {
        steps = {}, streams = {}, fragments = {}, interests = {}, messages = {}, packets = {}, questions = {},
        orders = {}, descriptors = {}, forms = {},
    }
end

-- Wireshark dissects a frame again whenever it is shown, in any order. So each step that reads or changes what
-- has been seen runs only the first time, and its result is kept.
local function once(purpose, step)
    frame.counts[purpose] = (frame.counts[purpose] or 0) + 1
    local key = ("%s %d %d"):format(purpose, frame.number, frame.counts[purpose])
    seen.steps[key] = seen.steps[key] or { step() }
    return seen.steps[key][1], seen.steps[key][2]
end

-- A topic is what one message is about. Its pieces and their acknowledgements share it.
local function new_topic() return { ids = {}, descriptors = {}, words = {} } end

local function include(list, value)
    if value and not list[value] then list[#list + 1], list[value] = value, true end
end

local function include_topic(topic, other)
    topic.verb = topic.verb or other.verb
    for _, id in ipairs(other.ids) do include(topic.ids, id) end
    for _, descriptor in ipairs(other.descriptors) do include(topic.descriptors, descriptor) end
end

-- Puts one part in a whole of `count` parts, which gets its `bytes` when it has them all.
local function join(wholes, key, position, count, bytes)
    local whole = wholes[key]
    if not whole or whole.count ~= count or (whole.parts[position + 1] or bytes) ~= bytes then
        whole = { parts = {}, count = count, lacks = count, topic = new_topic() } -- Its number may be used again.
        wholes[key] = whole
    end
    if whole.parts[position + 1] then return whole, true end
    whole.parts[position + 1], whole.lacks = bytes, whole.lacks - 1
    if whole.lacks == 0 then whole.bytes, whole.frame = table.concat(whole.parts), frame.number end
    return whole, false
end

---------------------------------------------------------------------------------------------------------------
-- TLV elements

local function note_publication(tree, elements, descriptor, topic)
    local payload = first(elements, TYPE.Payload)
    if not payload or not descriptor then return end
    local text, key = uri(descriptor), first(elements, TYPE.ReplyKey) or first(elements, TYPE.Lock)
    local digest = once("digest", function()
        local encoded = {}
        for at, each in ipairs(descriptor) do encoded[at] = each.whole:bytes() end
        return publication_digest(table.concat(encoded), key and key:bytes() or "", payload:bytes())
    end)
    local id = digest:sub(1, 2 * ID_BYTES)
    tree:add(field.digest, payload:range(), digest):set_generated()
    seen.descriptors[id] = text
    include(topic.ids, id)
    if traffic_of(text) == "call" and payload:bytes():match("^E\1.") then
        seen.forms[id] = CALL_FORMS[payload:part(2, 1):uint()] or "unknown"
    elseif traffic_of(text) == "reply" and payload.size >= 2 * KEY_BYTES then
        include(topic.ids, hex(payload:part(KEY_BYTES, ID_BYTES):bytes())) -- The publication that it answers.
    end
end

-- A report names only orders, so each order's publication is remembered under its book.
local function note_order(kind, elements, topic)
    local order, id = first(elements, TYPE.OrderId), first(elements, TYPE.PublicationId)
    if not order or not topic.book then return end
    local key = topic.book .. decimal(order:uint())
    if kind == TYPE.Order and id then seen.orders[key] = hex(id:bytes()) end
    include(topic.ids, (once("order", function() return seen.orders[key] end)))
end

local function add_value(tree, element, label, form)
    local value = element.value
    if form == "flag" or form == "elements" then return tree:add(field[label], element.whole:range()) end
    if form == "text" then return tree:add(field[label], value:range(), value:range():string(ENC_UTF_8)) end
    if form == "number" or form == "duration" then
        if value.size == 0 and element.type == TYPE.Radio then -- Between nodes it is a flag.
            return tree:add(field[label], element.whole:range(), UInt64(0)):set_text(label)
        end
        if value.size == 0 or value.size > 8 then fail(label .. " is not a number") end
        return tree:add(field[label], value:range())
    end
    local item = tree:add(field[label], value:range())
    return form == "opaque" and item:set_text(("%s: %d bytes"):format(label, value.size)) or item
end

local function add_elements(tree, span, topic, descriptor, depth)
    if depth > MOST_DEPTH then fail("its elements are nested too deeply") end
    local elements, is_whole = span:elements()
    local book = first(elements, TYPE.Book)
    topic.book = book and book:bytes() or topic.book
    for _, each in ipairs(elements) do
        local label, form = table.unpack(TYPES[each.type] or {})
        if each.type == NDN.Name then
            descriptor = each.value:elements()
            tree:add(field.name, each.whole:range(), uri(descriptor))
            include(topic.descriptors, uri(descriptor))
        elseif not label then
            local is_critical = each.type <= 31 or each.type % 2 == 1
            tree:add(field.unknown, each.whole:range(), UInt64.fromhex(hex(uint_bytes(each.type, 8))))
                :append_text(is_critical and " (critical)" or " (may be ignored)")
            include(topic.words, "type-" .. decimal(each.type))
        else
            local item = add_value(tree, each, label, form)
            include(topic.words, (form == "flag" or form == "elements" and depth == 1 or IN_INFO[label]) and label)
            if form == "elements" then
                note_order(each.type, add_elements(item, each.value, topic, nil, depth + 1), topic)
            elseif form == "id" and each.value.size == ID_BYTES then
                include(topic.ids, hex(each.value:bytes()))
            end
        end
    end
    if not is_whole then fail("an element is cut short") end
    note_publication(tree, elements, descriptor, topic)
    return elements
end

local function add_body(tree, span, form, topic, descriptor)
    if not span or span.size == 0 then return end
    if form == "elements" then
        add_elements(tree, span, topic, descriptor, 1)
    else
        local label = form == "sealed" and "Sealed" or "Not decoded"
        tree:add(field[form], span:range()):set_text(("%s: %d bytes"):format(label, span.size))
    end
end

local function add_request(tree, meaning, parameters, topic)
    topic.verb = meaning.verb
    topic.answer_form = (meaning.verb == "chain" or meaning.verb == "call_key") and "opaque" or meaning.form
    include(topic.descriptors, meaning.descriptor and uri(meaning.descriptor))
    add_body(tree, parameters, meaning.form, topic, meaning.descriptor)
end

---------------------------------------------------------------------------------------------------------------
-- Interests and Data

local function parse_packet(span)
    local outer, is_whole = span:elements()
    local kind = is_whole and #outer == 1 and outer[1].type
    if kind ~= NDN.Interest and kind ~= NDN.Data then return nil end
    local elements = outer[1].value:elements()
    local name = first(elements, NDN.Name)
    local body = first(elements, kind == NDN.Data and NDN.Content or NDN.Parameters)
    return name and { is_data = kind == NDN.Data, name = name, components = name:elements(), body = body }
end

local function holds_publication(parameters)
    if not parameters then return false end
    local elements, is_whole = parameters:elements()
    return is_whole and first(elements, TYPE.Payload) ~= nil
end

---------------------------------------------------------------------------------------------------------------
-- Pipes. `view` gathers what is said of one packet: its `tree`, its `topic` and its `notes` for the Info column.

local function add_answer(view, span, question)
    if span:part(0, 1):uint() == 0 then return include(view.topic.words, "unanswered") end
    view.topic.book = question and question.book
    add_body(view.tree, span:part(1), question and question.answer_form or "opaque", view.topic)
end

local function add_message(view, kind, span, question)
    if kind == "answer" then return add_answer(view, span, question) end
    if kind == "call" then
        local name = span:part(1, span:part(0, 1):uint())
        local components = name:elements()
        view.tree:add(field.name, name:range(), uri(components))
        return add_request(view.tree, meaning_in_pipe(components), span:part(1 + name.size), view.topic)
    end
    local interest = parse_packet(span) or fail("it holds no Interest")
    local text = uri(interest.components)
    view.tree:add(field.name, interest.name:range(), text)
    include(view.topic.words, (text:gsub("/params%-sha256=%x*$", "")))
    add_request(view.tree, { verb = kind, form = "opaque" }, interest.body, view.topic)
end

local function add_piece_header(tree, span)
    local place = span:part(9, 1)
    local is_short = place:uint() % 16 ~= 0
    local header = span:part(0, is_short and 12 or 14)
    local piece = {
        epoch = header:part(0, 3):bytes(),
        number = header:part(3, 4):uint(),
        kind = PIECE_KINDS[math.floor(header:part(8, 1):uint() / 16)],
        position = is_short and math.floor(place:uint() / 16) or header:part(10, 1):uint(),
        count = is_short and place:uint() % 16 or header:part(11, 1):uint(),
        message = header:part(header.size - 2):uint(),
        data = span:part(header.size),
        tree = tree:add(field.piece, header:range()),
    }
    if not is_short then place = header:part(10, 2) end
    piece.tree:add(field.epoch, header:part(0, 3):range())
    piece.tree:add(field.number, header:part(3, 4):range())
    piece.tree:add(field.behind, header:part(7, 1):range())
    piece.tree:add(field.kind, header:part(8, 1):range())
    piece.tree:add(field.urgency, header:part(8, 1):range())
    piece.tree:add(field.position, place:range(), piece.position)
    piece.tree:add(field.pieces, place:range(), piece.count)
    piece.tree:add(field.message, header:part(header.size - 2):range())
    if not piece.kind or piece.position >= piece.count or piece.count > MOST_PIECES then
        fail("a piece has a field out of range")
    end
    return piece
end

local function add_piece(view, span)
    local piece = add_piece_header(view.tree, span)
    local pipe = frame.way .. piece.epoch
    local packet = pipe .. decimal(piece.number)
    if piece.kind == "query" or piece.kind == "reminder" then
        -- Its acknowledgement carries the answer to the packet that it asks after.
        view.topic = once("query", function() return seen.packets[packet] end) or view.topic
        view.label, view.is_quiet = piece.kind, true
        return
    end
    if piece.kind == "nothing" then
        view.topic.verb = "keepalive"
        return
    end
    local whole, is_resent = once("piece", function()
        local key = pipe .. piece.kind .. decimal(piece.message)
        local joined, is_known = join(seen.messages, key, piece.position, piece.count, piece.data:bytes())
        seen.packets[packet] = joined.topic
        if piece.kind == "answer" then
            joined.question = joined.question or seen.questions[frame.way_back .. piece.message]
        else
            seen.questions[frame.way .. piece.message] = joined
        end
        return joined, is_known
    end)
    view.topic, view.is_response = whole.topic, piece.kind == "answer"
    local question = whole.question and whole.question.topic
    if question then
        include_topic(view.topic, question)
        view.request_in = whole.question.frame
    end
    if view.is_response then view.label = "answer" end
    if piece.count > 1 then include(view.notes, ("piece %d of %d"):format(piece.position + 1, piece.count)) end
    if is_resent then
        piece.tree:add(field.resent):set_generated()
        include(view.notes, "resent")
    end
    if whole.frame == frame.number and not is_resent or piece.count == 1 then
        local message = piece.count == 1 and piece.data or new_span(whole.bytes, "Joined pieces")
        return add_message(view, piece.kind, message, question)
    end
    view.whole_in, view.is_quiet = whole.frame, true
    if piece.kind == "call" and piece.position == 0 and piece.data.size > 0 then -- It starts with the name.
        local size = math.min(piece.data:part(0, 1):uint(), piece.data.size - 1)
        local components, is_whole = piece.data:part(1, size):elements()
        if is_whole then add_request(view.tree, meaning_in_pipe(components), nil, view.topic) end
    end
end

local function add_ack(view, span, question)
    view.label = "ack"
    local header = span:part(0, 5)
    local tree = view.tree:add(field.ack, header:range())
    tree:add(field.ack_epoch, header:part(0, 3):range())
    for _, flag in ipairs({ field.has_it, field.was_marked, field.withholds }) do
        tree:add(flag, header:part(3, 1):range())
    end
    tree:add(field.held, header:part(4, 1):range())
    if header:part(3, 1):uint() % 2 == 0 then include(view.notes, "not received") end
    if span.size > header.size then add_answer(view, span:part(header.size), question) end
end

---------------------------------------------------------------------------------------------------------------
-- One packet

local function new_view(span)
    return { tree = frame.tree:add(ndnapp, span:range()), topic = new_topic(), notes = {} }
end

local function summarise(view)
    local tree, topic, words = view.tree, view.topic, {}
    local descriptors, kinds, forms = {}, {}, {}
    for _, each in ipairs(topic.descriptors) do include(descriptors, each) end
    for _, id in ipairs(topic.ids) do
        include(descriptors, seen.descriptors[id])
        include(forms, seen.forms[id])
    end
    if #topic.ids > 0 or topic.verb == "up" or topic.verb == "down" then -- A subscription to /119 is no call.
        for _, each in ipairs(descriptors) do include(kinds, traffic_of(each)) end
    end

    local function add(which, value)
        if value ~= nil then tree:add(which, value):set_generated() end
    end
    add(field.verb, topic.verb)
    add(field.response, view.is_response or false)
    add(field.request_in, view.request_in)
    add(field.whole_in, view.whole_in)
    for _, each in ipairs(kinds) do add(field.traffic, each) end
    for _, each in ipairs(forms) do add(field.form, each) end
    for _, each in ipairs(descriptors) do add(field.descriptor, each) end
    for _, each in ipairs(topic.ids) do add(field.id, each) end

    local function say(word) words[#words + 1] = word end
    if #kinds > 0 then say(table.concat(kinds, "+"):upper()) end
    say(view.label and topic.verb and view.label .. ":" or view.label)
    say(topic.verb)
    for at = 1, math.min(#descriptors, 2) do say((descriptors[at]:gsub("^(/copss%-%a+/).*", "%1..."))) end
    if #forms > 0 then say(table.concat(forms, "+")) end
    for at = 1, math.min(#topic.ids, 3) do say("id=" .. topic.ids[at]:sub(1, 8)) end
    if #topic.ids > 3 then say("and " .. #topic.ids - 3 .. " more") end
    if #topic.words > 0 and not view.is_quiet then say("[" .. table.concat(topic.words, " ") .. "]") end
    for _, note in ipairs(view.notes) do say("(" .. note .. ")") end
    local summary = table.concat(words, " ")
    tree:append_text(", " .. summary)
    frame.summaries[#frame.summaries + 1] = summary
end

local function add_contents(view, packet, meaning, request, is_nack)
    local body = packet.body or packet.name:part(0, 0)
    view.tree:add(field.name, packet.name:range(), uri(packet.components))
    if meaning.session then view.tree:add(field.session, meaning.session:range()) end
    if not packet.is_data and not is_nack then
        if meaning.form == "pipe" then return add_piece(view, body) end
        return add_request(view.tree, meaning, body, view.topic)
    end
    view.is_response, view.label, view.topic.verb = true, is_nack and "nack" or "answer", meaning.verb
    if request then
        include_topic(view.topic, request.topic)
        view.request_in, view.topic.book = request.frame, request.topic.book
    end
    if is_nack then return view.tree:add(field.nack) end
    if meaning.form == "pipe" then return add_ack(view, body, request and request.topic) end
    add_body(view.tree, body, meaning.form, view.topic)
end

-- Gives the packet's topic, if the packet is ours.
local function add_packet(span, is_nack)
    local packet = parse_packet(span)
    local meaning = packet and meaning_of(packet.components)
    if not meaning then return nil end
    local name, request = packet.name:bytes(), nil
    if packet.is_data or is_nack then
        request = once("response", function()
            return seen.interests[frame.way_back .. name] or seen.interests[name]
        end)
    end
    if meaning.is_guess and not request and (packet.is_data or not holds_publication(packet.body)) then
        return nil
    end
    local view = new_view(span)
    local fault = fault_in(add_contents, view, packet, meaning, request, is_nack)
    if fault then
        view.tree:add_proto_expert_info(MALFORMED, "Malformed: " .. fault)
        include(view.notes, "malformed")
    end
    if not packet.is_data and not is_nack then
        once("request", function()
            local asked = { topic = view.topic, frame = frame.number }
            seen.interests[frame.way .. name], seen.interests[name] = asked, asked
        end)
    end
    summarise(view)
    return view.topic
end

---------------------------------------------------------------------------------------------------------------
-- NDNLP and the transports

local function add_fragment(header, fragment, count)
    local sequence, index = first(header, NDN.LpSequence), first(header, NDN.FragIndex)
    index = index and index:uint() or 0
    if not sequence or sequence.size < 4 or index >= count or count > MOST_FRAGMENTS then return end
    local whole, is_repeat = once("fragment", function()
        local start = (sequence:part(sequence.size - 4):uint() - index) % 2 ^ 32 -- A float cannot hold 64 bits.
        local joined, is_known = join(seen.fragments, frame.way .. decimal(start), index, count, fragment:bytes())
        joined.is_nack = joined.is_nack or first(header, NDN.Nack) ~= nil
        return joined, is_known
    end)
    if whole.frame == frame.number and not is_repeat and #whole.bytes > 0 then
        whole.packet_topic = add_packet(new_span(whole.bytes, "Joined NDNLP fragments"), whole.is_nack)
    elseif whole.packet_topic then
        local view = new_view(fragment)
        view.topic, view.whole_in, view.is_quiet = whole.packet_topic, whole.frame, true
        include(view.notes, ("fragment %d of %d"):format(index + 1, count))
        summarise(view)
    end
end

local function add_link_packet(element)
    if element.type ~= NDN.LpPacket then return add_packet(element.whole, false) end
    local header = element.value:elements()
    local fragment, count = first(header, NDN.Fragment), first(header, NDN.FragCount)
    if not fragment then return end
    if count and count:uint() > 1 then return add_fragment(header, fragment, count:uint()) end
    add_packet(fragment, first(header, NDN.Nack) ~= nil)
end

local function is_packet_type(kind) return kind == NDN.Interest or kind == NDN.Data or kind == NDN.LpPacket end

local function add_link_packets(span)
    for _, each in ipairs((span:elements())) do
        if not is_packet_type(each.type) then return end
        add_link_packet(each)
    end
end

-- The whole packets that a TCP segment completes. After a gap, the stream is taken up again at the next
-- segment that starts with a packet.
local function take_segment(sequence, bytes)
    local stream = seen.streams[frame.way] or { expected = sequence, rest = "" }
    seen.streams[frame.way] = stream
    local overlap = math.floor((stream.expected - sequence) % 2 ^ 32)
    if overlap >= 2 ^ 31 then overlap, stream.rest = 0, "" end
    if overlap >= #bytes then return "" end
    local waiting, at = stream.rest .. bytes:sub(overlap + 1), 0
    stream.expected, stream.rest = sequence + #bytes, ""
    while is_packet_type(waiting:byte(at + 1)) do
        local _, start, after = read_header(waiting, at, #waiting)
        if start and (after < start or after - start > MOST_PACKET_BYTES) then break end
        if not start or after > #waiting then
            stream.rest = waiting:sub(at + 1)
            break
        end
        at = after
    end
    return waiting:sub(1, at)
end

local udp_payload, websocket_payload = Field.new("udp.payload"), Field.new("websocket.payload")
local tcp_payload, tcp_sequence, tcp_stream = Field.new("tcp.payload"), Field.new("tcp.seq"), Field.new("tcp.stream")
local ethertype, icmp, icmpv6 = Field.new("eth.type"), Field.new("icmp"), Field.new("icmpv6")

local function add_payloads(...)
    for _, each in ipairs({ ... }) do
        if each.len > 0 then add_link_packets(span_of(each.range:tvb())) end
    end
end

local function add_segment(payload)
    local span = span_of(payload.range:tvb())
    local packets = once("segment", function() return take_segment(tcp_sequence().value, span:bytes()) end)
    if packets == "" then return end
    add_link_packets(packets == span:bytes() and span or new_span(packets, "Joined TCP segments"))
end

function ndnapp.dissector(tvb, pinfo, tree)
    if icmp() or icmpv6() then return end -- An error quotes a packet that has been seen already.
    local connection = tcp_stream() and tcp_stream().value or ""
    local source = ("%s %s %s "):format(connection, tostring(pinfo.src), pinfo.src_port)
    local target = ("%s %s %s "):format(connection, tostring(pinfo.dst), pinfo.dst_port)
    frame = {
        number = pinfo.number, tree = tree, way = source .. target, way_back = target .. source,
        counts = {}, summaries = {},
    }
    if websocket_payload() then
        add_payloads(websocket_payload())
    elseif tcp_payload() and tcp_payload().len > 0 then
        add_segment(tcp_payload())
    elseif udp_payload() then
        add_payloads(udp_payload())
    elseif ethertype() and ethertype().value == ETHERTYPE and tvb:len() > ETHERNET_HEADER_BYTES then
        add_link_packets(span_of(tvb(ETHERNET_HEADER_BYTES):tvb()))
    end
    if #frame.summaries > 0 then
        pinfo.cols.protocol:set("NDNAPP")
        pinfo.cols.info:clear_fence()
        pinfo.cols.info:set(table.concat(frame.summaries, " | "))
    end
end

register_postdissector(ndnapp)

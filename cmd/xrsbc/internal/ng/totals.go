package ng

import (
	"cmp"
	"errors"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

// maxProxies bounds the addresses whose commands are counted apart.
const maxProxies = 64

// countKeys has rtpengine's name for the count of each verb.
var countKeys = map[verb]string{
	verbPing: "pingcount", verbList: "listcount", verbOffer: "offercount", verbAnswer: "answercount",
	verbDelete: "deletecount", verbQuery: "querycount", verbStatistics: "statscount",
}

// endKeys has rtpengine's name for the count of calls that end for a reason.
var endKeys = map[record.Reason]string{
	record.MediaTimeout: "timeoutsessions", record.Timeout: "offertimeoutsessions",
	record.Operator: "forcedterminatedsessions", record.Fault: "forcedterminatedsessions",
	record.Shutdown: "forcedterminatedsessions", record.Recovered: "forcedterminatedsessions",
}

// tally holds the figures of the statistics command, which is about the whole node.
type tally struct {
	mu      sync.Mutex
	started time.Time
	// commands counts by source and by rtpengine's key. Sources beyond maxProxies share the zero address.
	commands map[netip.Addr]map[string]int64
	// calls counts those that have ended, by rtpengine's key.
	calls         map[string]int64
	duration, mos moments
	// polled is the time of the last reply, and was the relay's figures then.
	polled time.Time
	was    mediarelay.Totals
}

type moments struct{ count, sum, squares float64 }

func (m *moments) add(x float64) { m.count, m.sum, m.squares = m.count+1, m.sum+x, m.squares+x*x }

func (m moments) mean() float64 { return m.sum / max(m.count, 1) }

func (m moments) deviation() float64 {
	return math.Sqrt(max(m.squares/max(m.count, 1)-m.mean()*m.mean(), 0))
}

func newTally(now time.Time) *tally {
	t := &tally{started: now, polled: now, commands: map[netip.Addr]map[string]int64{}, calls: map[string]int64{}}
	for _, key := range append(slices.Collect(maps.Values(endKeys)), "managedsessions", "regularterminatedsessions",
		"rejectedsessions", "silenttimeoutsessions", "finaltimeoutsessions", "relayedbytes", "zerowaystreams", "onewaystreams") {
		t.calls[key] = 0
	}
	return t
}

func (t *tally) addCommand(source netip.Addr, v verb, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if source = source.Unmap(); t.commands[source] == nil && len(t.commands) >= maxProxies {
		source = netip.Addr{}
	}
	if t.commands[source] == nil {
		t.commands[source] = map[string]int64{}
	}
	t.commands[source][countKeys[v]]++
	if err != nil {
		t.commands[source]["errorcount"]++
	}
	if errors.Is(err, errLoadLimit) {
		t.calls["rejectedsessions"]++
	}
}

func (t *tally) addCall(rec *record.Call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := endKeys[rec.End.Reason]
	if key == "" || rec.End.SIPStatus != nil && rec.End.Reason == record.Timeout { // the proxy's own timer
		key = "regularterminatedsessions"
	}
	t.calls[key]++
	t.calls["managedsessions"]++
	for _, s := range rec.Streams {
		t.calls["relayedbytes"] += trafficOf(s).Bytes
	}
	switch caller, callee := lastPacket(rec, record.Caller).IsZero(), lastPacket(rec, record.Callee).IsZero(); {
	case caller && callee:
		t.calls["zerowaystreams"]++
	case caller || callee:
		t.calls["onewaystreams"]++
	}
	t.duration.add(rec.EndedAt.Sub(rec.StartedAt).Seconds())
	if score := cmp.Or(rec.MOSCQ, rec.MOSLQ); score != nil {
		t.mos.add(*score)
	}
}

// statistics answers the command of that name.
func (s *Server) statistics(now time.Time) bencode.Dict {
	t, cfg := s.tally, s.config()
	t.mu.Lock()
	defer t.mu.Unlock()
	media, calls := cfg.Relay.Totals(), int64(s.Count())
	rate := func(total, was int64) int64 {
		return int64(math.Round(float64(total-was) / max(now.Sub(t.polled), time.Millisecond).Seconds()))
	}
	kernel, userspace := rate(media.Kernel, t.was.Kernel), rate(media.Userspace, t.was.Userspace)
	current := bencode.Dict{
		"sessionsown": calls, "sessionsforeign": int64(0), "sessionstotal": calls, "transcodedmedia": int64(0),
		"packetrate_kernel": kernel, "packetrate_user": userspace, "packetrate": kernel + userspace,
		"errorrate": rate(media.Dropped, t.was.Dropped),
	}
	t.polled, t.was = now, media
	total := bencode.Dict{
		"uptime":                strconv.Itoa(int(now.Sub(t.started).Seconds())),
		"relayedpackets_kernel": media.Kernel, "relayedpackets_user": media.Userspace,
		"relayedpackets": media.Kernel + media.Userspace, "relayedpacketerrors": media.Dropped,
		"avgcallduration": decimal(t.duration.mean()), "totalcallsduration": decimal(t.duration.sum),
		"totalcallsduration2": decimal(t.duration.squares), "totalcallsduration_stddev": decimal(t.duration.deviation()),
	}
	for key, n := range t.calls {
		total[key] = n
	}
	return bencode.Dict{"statistics": bencode.Dict{
		"currentstatistics": current, "totalstatistics": total, "controlstatistics": t.control(),
		"mos": bencode.Dict{
			"mos_total": decimal(t.mos.sum), "mos2_total": decimal(t.mos.squares), "mos_samples_total": int64(t.mos.count),
			"mos_average": decimal(t.mos.mean()), "mos_stddev": decimal(t.mos.deviation()),
		},
		"interfaces": cfg.interfaces(media), "transcoders": bencode.List{},
	}}
}

// decimal writes a fraction as rtpengine does, since bencode has only whole numbers.
func decimal(x float64) string { return strconv.FormatFloat(x, 'f', 6, 64) }

func (t *tally) control() bencode.Dict {
	values, proxies := bencode.Dict{}, bencode.List{}
	for _, key := range countKeys {
		var total int64
		for _, counts := range t.commands {
			total += counts[key]
		}
		values["total"+key] = total
	}
	for _, source := range slices.SortedFunc(maps.Keys(t.commands), netip.Addr.Compare) {
		proxy := bencode.Dict{"proxy": source.String(), "errorcount": t.commands[source]["errorcount"]}
		for _, key := range countKeys {
			proxy[key] = t.commands[source][key]
		}
		if source.IsValid() {
			proxies = append(proxies, proxy)
		}
	}
	values["proxies"] = proxies
	return values
}

// interfaces lists each media address once, under the name of the first trunk that has it.
func (c *Config) interfaces(media mediarelay.Totals) bencode.List {
	list, listed := bencode.List{}, map[netip.Addr]bool{}
	for _, trunk := range slices.Concat(c.Defaults, c.Trunks) {
		if listed[trunk.Address] {
			continue
		}
		listed[trunk.Address] = true
		all, free := int64(media.MaxPort-media.MinPort+1), int64(media.Free[trunk.Address])
		list = append(list, bencode.Dict{"name": trunk.Name, "address": trunk.Address.String(), "ports": bencode.Dict{
			"min": int64(media.MinPort), "max": int64(media.MaxPort), "totals": all, "free": free, "used": all - free,
			"used_pct": strconv.FormatFloat(100*float64(all-free)/float64(all), 'f', 2, 64),
		}})
	}
	return list
}

package transaction

import (
	"fmt"
	"net/netip"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// rig is a layer and one owner on a fake clock. It logs what is sent and what is
// handed up as "seconds event".
type rig struct {
	*Layer
	t     *testing.T
	queue *queue.Queue
	flow  transport.Flow
	start time.Time

	mu      sync.Mutex
	log     []string
	sent    []string
	sendErr error
}

func run(t *testing.T, protocol transport.Protocol, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, start: time.Now(), flow: transport.Flow{Protocol: protocol, Remote: netip.MustParseAddrPort("127.0.0.2:5060")}}
		r.Layer = NewLayer(Config{Send: r.record, Timers: Timers{T1: 500 * time.Millisecond, T2: 4 * time.Second, T4: 5 * time.Second}})
		pool := queue.NewPool(time.AfterFunc)
		defer pool.Close()
		r.queue = pool.NewQueue(func(v any, stack []byte) { t.Errorf("panic: %v\n%s", v, stack) })
		test(r)
		r.Close()
		synctest.Wait()
	})
}

func (r *rig) record(_ transport.Flow, data []byte, failed func(error)) {
	m, err := sipmsg.Parse(data)
	if err != nil {
		r.t.Errorf("%v in\n%s", err, data)
		return
	}
	if m.IsRequest() {
		r.note(m.Method)
	} else {
		r.note(strconv.Itoa(m.Status))
	}
	r.sent = append(r.sent, string(data))
	if r.sendErr != nil && failed != nil {
		failed(r.sendErr)
	}
}

func (r *rig) note(event string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.log = append(r.log, fmt.Sprintf("%g %s", time.Since(r.start).Seconds(), event))
}

func (r *rig) noteError(err error) { r.note(err.Error()) }

// at moves the clock on to that many seconds from the start.
func (r *rig) at(seconds float64) *rig {
	time.Sleep(time.Until(r.start.Add(time.Duration(seconds * float64(time.Second)))))
	synctest.Wait()
	return r
}

func (r *rig) do(f func()) {
	r.queue.Do(f)
	synctest.Wait()
}

func (r *rig) deliver(m *sipmsg.Message) bool {
	defer synctest.Wait()
	return r.Deliver(m, r.flow)
}

func (r *rig) client(req *sipmsg.Message) (c *Client) {
	r.do(func() {
		c = r.NewClient(r.queue, req, r.flow, func(resp *sipmsg.Message) { r.note(fmt.Sprint("got ", resp.Status)) }, r.noteError)
	})
	return c
}

func (r *rig) server(req *sipmsg.Message) *Server {
	r.t.Helper()
	s, err := r.NewServer(r.queue, req, r.flow, "ours")
	if err != nil {
		r.t.Fatal(err)
	}
	s.OnError = r.noteError
	s.OnCancel = func(*sipmsg.Message) { r.note("cancelled") }
	return s
}

// endsAt checks when the last transaction goes.
func (r *rig) endsAt(seconds float64) {
	r.t.Helper()
	if before, after := r.at(seconds-0.001).Len(), r.at(seconds).Len(); before == 0 || after != 0 {
		r.t.Errorf("%d transactions just before %g s and %d at it; want the last to end then", before, seconds, after)
	}
}

// expect lets every timer run out, and checks the log and that nothing is left.
func (r *rig) expect(want ...string) {
	r.t.Helper()
	if n := r.at(3600).Len(); n != 0 {
		r.t.Errorf("%d transactions are left", n)
	}
	if diff := cmp.Diff(want, r.log); diff != "" {
		r.t.Errorf("events (-want +got):\n%s", diff)
	}
}

func each(event string, seconds ...float64) (log []string) {
	for _, s := range seconds {
		log = append(log, fmt.Sprintf("%g %s", s, event))
	}
	return log
}

// cappedAtT2 is when RFC 3261's timers E and G send, with T1 = 0.5 s and T2 = 4 s.
var cappedAtT2 = []float64{0, 0.5, 1.5, 3.5, 7.5, 11.5, 15.5, 19.5, 23.5, 27.5, 31.5}

func request(method string) *sipmsg.Message {
	m := &sipmsg.Message{Method: method, URI: "sip:2000@b.invalid"}
	m.Add("Via", "SIP/2.0/UDP a.invalid;branch=z9hG4bK1")
	m.Add("From", "<sip:1000@a.invalid>;tag=f1")
	m.Add("To", "<sip:2000@b.invalid>")
	m.Add("Call-ID", "c1")
	m.SetCSeq(7, method)
	return m
}

func with(m *sipmsg.Message, name, value string) *sipmsg.Message {
	m.Set(name, value)
	return m
}

func response(method string, status int) *sipmsg.Message {
	return sipmsg.NewResponse(request(method), status, "t1")
}

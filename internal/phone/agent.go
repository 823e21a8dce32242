package phone

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	// RFC 3261 §17's timers.
	t1, t2, patience = 500 * time.Millisecond, 4 * time.Second, 64 * t1
	// maxRinging bounds the calls that wait for Accept. The next is told "busy".
	maxRinging = 64
)

// AgentConfig says where an Agent listens. The zero value picks a free port on 127.0.0.1.
type AgentConfig struct {
	Address netip.Addr
	Listen  ListenFunc
	// User is the name or number in the From header of its calls; "phone" if empty.
	User string
}

// Agent is a SIP user agent over UDP that can hold many calls at once.
//
// It takes messages and their parser from sipgo, and owns its socket, because
// sipgo's transaction layer lets a BYE overtake the ACK before it.
type Agent struct {
	user    string
	conn    *net.UDPConn
	ringing chan *Call
	stopped chan struct{}

	mu    sync.Mutex
	calls map[string]*Call // by Call-ID
}

// NewAgent starts listening.
func NewAgent(config AgentConfig) (*Agent, error) {
	conn, err := config.Listen.open(cmp.Or(config.Address, loopback), 0)
	if err != nil {
		return nil, err
	}
	a := &Agent{
		user:    cmp.Or(config.User, "phone"),
		conn:    conn,
		ringing: make(chan *Call, maxRinging),
		stopped: make(chan struct{}),
		calls:   map[string]*Call{},
	}
	go func() {
		defer close(a.stopped)
		read(conn, a.dispatch)
	}()
	return a, nil
}

// Addr returns the agent's SIP address.
func (a *Agent) Addr() netip.AddrPort { return localAddr(a.conn) }

// Close drops all calls without a word and frees the port.
func (a *Agent) Close() error {
	err := a.conn.Close()
	<-a.stopped
	return err
}

// Accept waits for a call to ring.
func (a *Agent) Accept(ctx context.Context) (*Call, error) {
	select {
	case call := <-a.ringing:
		return call, nil
	case <-a.stopped:
		return nil, net.ErrClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (a *Agent) dispatch(d Datagram) {
	message, err := sip.ParseMessage(d.Bytes)
	if err != nil || message.CallID() == nil || message.CSeq() == nil ||
		message.From() == nil || message.To() == nil || message.Via() == nil {
		return
	}
	a.mu.Lock()
	call := a.calls[message.CallID().Value()]
	a.mu.Unlock()
	switch m := message.(type) {
	case *sip.Response:
		if call != nil {
			call.onResponse(m)
		}
	case *sip.Request:
		switch {
		case call != nil:
			call.onRequest(m)
		case m.IsInvite() && m.Contact() != nil:
			a.ring(m, d.From)
		case m.Method == sip.OPTIONS:
			a.send(sip.NewResponseFromRequest(m, sip.StatusOK, "OK", nil), d.From)
		case !m.IsAck():
			a.send(sip.NewResponseFromRequest(m, sip.StatusCallTransactionDoesNotExists, "No Such Call", nil), d.From)
		}
	}
}

// send ignores a failed write, which retransmission treats as a lost message.
func (a *Agent) send(message sip.Message, to netip.AddrPort) {
	_, _ = a.conn.WriteToUDPAddrPort([]byte(message.String()), to)
}

func (a *Agent) uri(user string) sip.Uri { return uriAt(user, a.Addr()) }

func uriAt(user string, addr netip.AddrPort) sip.Uri {
	host, _ := strings.CutSuffix(addr.String(), fmt.Sprint(":", addr.Port())) // IPv6 keeps its brackets
	return sip.Uri{Scheme: "sip", User: user, Host: host, Port: int(addr.Port())}
}

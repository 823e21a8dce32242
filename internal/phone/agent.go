package phone

import (
	"bytes"
	"cmp"
	"context"
	"net"
	"net/netip"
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
	if config.Listen == nil {
		config.Listen = listenUDP
	}
	conn, err := config.Listen(netip.AddrPortFrom(cmp.Or(config.Address, loopback), 0))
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
	go a.read()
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

func (a *Agent) read() {
	defer close(a.stopped)
	buffer := make([]byte, maxDatagram)
	for {
		n, from, err := a.conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		message, err := sip.ParseMessage(bytes.Clone(buffer[:n]))
		if err != nil || message.CallID() == nil || message.CSeq() == nil ||
			message.From() == nil || message.To() == nil || message.Via() == nil {
			continue
		}
		a.dispatch(message, unmap(from))
	}
}

func (a *Agent) dispatch(message sip.Message, from netip.AddrPort) {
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
			a.ring(m, from)
		case m.Method == sip.OPTIONS:
			a.send(sip.NewResponseFromRequest(m, sip.StatusOK, "OK", nil), from)
		case !m.IsAck():
			a.send(sip.NewResponseFromRequest(m, sip.StatusCallTransactionDoesNotExists, "No Such Call", nil), from)
		}
	}
}

// send ignores a failed write, which retransmission treats as a lost message.
func (a *Agent) send(message sip.Message, to netip.AddrPort) {
	_, _ = a.conn.WriteToUDPAddrPort([]byte(message.String()), to)
}

func (a *Agent) uri(user string) sip.Uri { return uriAt(user, a.Addr()) }

func uriAt(user string, addr netip.AddrPort) sip.Uri {
	host := addr.Addr().String()
	if addr.Addr().Is6() {
		host = "[" + host + "]"
	}
	return sip.Uri{Scheme: "sip", User: user, Host: host, Port: int(addr.Port())}
}

package stack

import (
	"errors"
	"net"
	"syscall"
	"time"

	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/transaction"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// errStalled is for an INVITE that got 100 and then nothing, while there was somewhere else to go.
var errStalled = errors.New("no response after 100 Trying")

// fault says what kept a request over a protocol from its final response.
func fault(err error, over transport.Protocol) string {
	cause := err
	if inner := errors.Unwrap(err); inner != nil {
		cause = inner // without the address, which the sentence has already
	}
	op, _ := errors.AsType[*net.OpError](err)
	switch dialling := op != nil && op.Op == "dial"; {
	case errors.Is(err, transaction.ErrTimeout):
		return "no response came in time"
	case errors.Is(err, errStalled):
		return err.Error()
	case errors.Is(err, syscall.ECONNREFUSED):
		return "the connection was refused"
	case dialling && op.Timeout():
		return "the connection timed out"
	case dialling:
		return "the connection failed: " + op.Err.Error()
	case over == transport.TLS:
		return "TLS failed: " + ending.Plain(cause.Error())
	}
	return "sending failed: " + cause.Error()
}

// failure returns the refusal for an attempt that err has ended.
func (a *Attempt) failure(err error) *refusal.Refusal {
	r := refusal.Unreachable
	switch {
	case errors.Is(err, transaction.ErrFull):
		return refusal.NoRoom
	case errors.Is(err, transaction.ErrTimeout), errors.Is(err, errStalled):
		r = refusal.NoResponse
	}
	return r.Because("The %s to trunk %s at %s failed: %s.", a.Request.Method, a.Trunk.Name, a.Hop, fault(err, a.Flow.Protocol))
}

// Explain words a final response above 299 to the attempt.
func (a *Attempt) Explain(res *sipmsg.Message) ending.Cause {
	who, status := "Trunk "+a.Trunk.Name, ending.Status(res)
	challenged := trunk.ChallengeHeader(res.Status) != ""
	switch {
	case challenged && a.challenges == maxChallenges:
		return ending.Citing(res, who+" went on asking for credentials with "+status+", however often it was sent them")
	case challenged && a.challenges > 0:
		return ending.Citing(res, who+" refused the password of user "+a.Trunk.Username+" with "+status)
	case challenged && a.Trunk.Username == "":
		return ending.Citing(res, who+" asked for credentials with "+status+", and has no auth in the configuration")
	case challenged:
		return ending.Citing(res, who+" asked for credentials with "+status+", but in no form of digest that is supported")
	case res.Status == 403 && a.challenges > 0:
		// Many switches say this of a wrong password, but also of a barred number.
		return ending.Citing(res, who+" was sent the password of user "+a.Trunk.Username+" and answered "+status+
			", so it refused either the password or this call")
	}
	return ending.Of(res, who)
}

// Outcome is how an attempt ended.
type Outcome struct {
	Status int    // of the final response; 0 if none came
	Detail string // empty for a 2xx
	Took   time.Duration
}

package node

import (
	"github.com/xrsbc/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/sip"
	"github.com/xrsbc/xrsbc/store/record"
)

// integrations feeds the operator's other tools.
type integrations struct{ save func(*record.Call) }

// hooks are what SIP and ng call as they work. Only onRecord is required.
type hooks struct {
	onRecord func(*record.Call)
	onReport func(trunk string, body []byte) bool
	trace    func(sip.Trace)
}

// startIntegrations passes every record on to save.
func (n *Node) startIntegrations(_ *config.Config, save func(*record.Call)) (*integrations, error) {
	return &integrations{save}, nil
}

func (i *integrations) hooks() hooks { return hooks{onRecord: i.save} }

func (i *integrations) reload(*config.Config) {}

func (i *integrations) close() {}

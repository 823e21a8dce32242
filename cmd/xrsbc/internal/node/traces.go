package node

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/xrsbc/xrsbc/internal/trace"
)

// suspendedTraces is the file in which the traces of running calls wait out an upgrade.
// They are not in the calls' states, which would then be twice the size at every save.
const suspendedTraces = "running-traces.json"

func (n *Node) startTraces() {
	cfg := trace.Config{Keep: n.cfg.Integrations.Traces, Save: n.store.SaveTrace, Logger: n.log, Metrics: n.metrics}
	path := filepath.Join(n.cfg.Store.Dir, suspendedTraces)
	data, err := os.ReadFile(path)
	if err == nil {
		err = errors.Join(json.Unmarshal(data, &cfg.Suspended), os.Remove(path))
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		n.log.Warn("the traces of resumed calls will lack their beginnings", "error", err)
	}
	n.traces = trace.NewRecorder(cfg)
}

func (n *Node) stopTraces() {
	suspended := n.traces.Close()
	if len(suspended) == 0 {
		return
	}
	data, _ := json.Marshal(suspended) // strings and bytes always encode
	if err := os.WriteFile(filepath.Join(n.cfg.Store.Dir, suspendedTraces), data, 0o600); err != nil {
		n.log.Warn("the traces of running calls could not be saved; the calls are not affected", "error", err)
	}
}

// findTrace returns nil for a call that has none.
func (n *Node) findTrace(ctx context.Context, id string) (*trace.Trace, error) {
	if t := n.traces.Read(id); t != nil {
		return t, nil
	}
	stored, err := n.store.Trace(ctx, id)
	if stored == nil {
		return nil, err
	}
	return trace.Decode(stored)
}

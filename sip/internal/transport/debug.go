package transport

import (
	"bytes"
	"context"
	"log/slog"
	"regexp"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// maxLogged bounds each piece of a message that is logged, in bytes.
const maxLogged = 256

// uriPassword matches the user and password that RFC 3261 §19.1.1 lets a URI hold.
var uriPassword = regexp.MustCompile(`(?i)(sips?:[^:@ ]*):[^@ ]*@`)

// debug logs a message's first line, with what ties it to a call, if that level is on.
func (l *Layer) debug(message string, data []byte, f Flow, about ...any) {
	if !l.config.Logger.Enabled(context.Background(), slog.LevelDebug) {
		return
	}
	line, _, _ := bytes.Cut(bytes.TrimLeft(data, "\r\n"), []byte("\n"))
	line = uriPassword.ReplaceAll(bytes.TrimSpace(line), []byte("$1@"))
	m, _ := sipmsg.Skim(data)
	clip := func(text string) string { return text[:min(len(text), maxLogged)] }
	l.config.Logger.Debug(message, append([]any{
		"line", clip(string(line)), "peer", Addr{Protocol: f.Protocol, AddrPort: f.Remote}.String(),
		"call_id", clip(m.CallID()), "cseq", clip(m.Get("CSeq")),
	}, about...)...)
}

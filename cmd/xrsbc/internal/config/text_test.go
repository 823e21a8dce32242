package config

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "# Café – “notes”\n" + pair + `sip:
  mode: proxy
  listen: [udp://127.0.0.1:5060]
media: {forwarder: userspace, timeout: 5s}
policies:
  default: {request: [voip-metrics, "stat-summary=loss,TTL"], inject: always, monitor: true}
`
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		text, err := unicode.UTF16(order, bom).NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	want := mustParse(t, clean)
	for name, text := range map[string]string{
		"BOM":                  "\ufeff" + clean,
		"CRLF":                 strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":                   strings.ReplaceAll(clean, "\n", "\r"),
		"UTF-16LE":             utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":             utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE with no BOM": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE with no BOM": utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"code page in comment": strings.Replace(clean, "é", "\xe9", 1),
		"blank lines and tabs": strings.ReplaceAll(clean, "\n", " \t\n\t\n"),
		"document markers":     "---\n" + clean + "---\n",
		// A trunk keeps the spelling that defines it.
		"upper case": strings.NewReplacer("ACCESS:", "access:", "CORE:", "core:").Replace(strings.ToUpper(clean)),
	} {
		t.Run(name, func(t *testing.T) { equal(t, mustParse(t, text), want) })
	}
}

func TestEnvironment(t *testing.T) {
	const awkward = "a: [b] # \"${HOST}\"\n- c "
	t.Setenv("HOST", "127.0.0.9")
	t.Setenv("AWKWARD", awkward)
	t.Setenv("EMPTY", "")
	cfg := mustParse(t, `# ${XRSBC_UNSET}
node: a$b-$${HOST}
sip: {listen: [tcp://${HOST}:5070]}
http: {listen: ${EMPTY}}
redis:
  password: ${AWKWARD}
`)
	equal(t, cfg.Media.Node, "a$b-${HOST}")
	equal(t, cfg.SIP.Listen[0].Addr, addrPort("127.0.0.9:5070"))
	equal(t, cfg.HTTP, HTTP{Chosen: true})
	equal(t, cfg.Store.Redis.Password, awkward)
}

func TestSecretsAreNeverEchoed(t *testing.T) {
	t.Setenv("SECRET", "hunter2")
	for _, text := range []string{
		"sip: {mode: ${SECRET}}",
		"policies: {p: {deny: ${SECRET}}}",
		"trunks: {a: {policy: ${SECRET}}}",
		"trunks: {a: {targets: 'udp://me:hunter2@127.0.0.1'}}",
		"sip: {tls: {certificate: ${SECRET}, key: '-----BEGIN hunter2'}}",
		"redis: {url: 'redis://:hunter2@127.0.0.1:port'}",
		"redis: {password:hunter2}",
		"redis: {password: *hunter2}",
		"redis: {password: !hunter2 }",
		"redis: {password: &hunter2 }",
		"redis: {pasword: hunter2}",
	} {
		if _, err := Parse("sbc.yaml", []byte(text)); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", text, err)
		}
	}
}

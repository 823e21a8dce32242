package config

import "github.com/xrsbc/xrsbc/sip"

// Integrations says what is sent to the operator's other tools.
type Integrations struct{}

type (
	hepSection struct{}
	vqSection  struct{}
	thresholds struct{}
)

func (f *file) setIntegrationDefaults() {}

func (l *loader) buildIntegrations(*file, sip.Config) Integrations { return Integrations{} }

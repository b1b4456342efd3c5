package enum

import _ "github.com/dialtree/dialtree/internal/load/workbook" // Tables may be .xlsx files.

"""Draw GeoPackages with their default styles and a legend, as QGIS opens them. No screen is needed.

Run it with the Python that has QGIS, on Debian that of the package python3-qgis:

    /usr/bin/python3 gis/render_in_qgis.py out/plan/plan.gpkg out/problems.gpkg

Each FILE.gpkg gives FILE_qgis.png. The status is 1 if a layer has no style that QGIS reads, or a
feature that no rule draws.
"""

import os
import sys
from pathlib import Path

os.environ["QT_QPA_PLATFORM"] = "offscreen"

from qgis import core
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QImage, QPainter

MAP_PX, LEGEND_PX = 900, 340


def open_layers(path):
    """Points above lines, as QGIS stacks them."""
    parts = core.QgsProviderRegistry.instance().querySublayers(str(path))
    layers = [core.QgsVectorLayer(part.uri(), part.name()) for part in parts]
    return sorted((each for each in layers if each.isSpatial()), key=lambda x: x.geometryType())


def is_styled(layer):
    renderer, context = layer.renderer(), core.QgsRenderContext()
    if renderer is None or renderer.type() != "RuleRenderer":
        print(f"  {layer.name()}: QGIS found no style")
        return False
    renderer.startRender(context, layer.fields())
    undrawn = 0
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        undrawn += not renderer.symbolsForFeature(feature, context)
    renderer.stopRender(context)
    print(f"  {layer.name()}: {layer.featureCount()} features, {undrawn} not drawn")
    return not undrawn


def draw(layers, file):
    settings = core.QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(core.QgsCoordinateReferenceSystem("EPSG:3857"))
    settings.setOutputSize(QSize(MAP_PX, MAP_PX))
    settings.setExtent(settings.fullExtent().buffered(100).scaled(1.05))
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()

    image = QImage(MAP_PX + LEGEND_PX, MAP_PX, QImage.Format_RGB32)
    image.fill(0xFFFFFF)
    painter, tree = QPainter(image), core.QgsLayerTree()
    painter.drawImage(0, 0, job.renderedImage())
    for layer in layers:
        tree.addLayer(layer)
    model, context = core.QgsLayerTreeModel(tree), core.QgsRenderContext.fromQPainter(painter)
    painter.translate(MAP_PX, 0)
    painter.scale(context.scaleFactor(), context.scaleFactor())  # a legend is drawn in mm
    core.QgsLegendRenderer(model, core.QgsLegendSettings()).drawLegend(context)
    painter.end()
    image.save(str(file))


def check(path):
    print(path)
    layers = open_layers(path)
    styled = [is_styled(layer) for layer in layers]
    draw(layers, path.with_name(f"{path.stem}_qgis.png"))
    return bool(layers) and all(styled)


if __name__ == "__main__":
    application = core.QgsApplication([], False)
    application.initQgis()
    passed = [check(Path(name)) for name in sys.argv[1:]]
    application.exitQgis()
    sys.exit(int(not all(passed)))
